"""Lagrange-multiplier solutions on the full covariance, confirmed by metafor and statsmodels."""

import numpy as np
import pandas as pd
import pytest

import kcbayes as kc
from kcbayes.gls.formulations import METHODS
from tests.cases import DATA, case

# One case has a fully correlated systematic error that varies between rows, which is warned of.
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
STATISTICS = pd.read_csv(DATA / "expected" / "statistics.csv")


def named(name, settings):
    weights, _, varying = settings.partition(".")
    return case(name, weights=weights, varying_systematic=varying or None)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("path", sorted((DATA / "expected").glob("*.*.csv")), ids=lambda p: p.stem)
def test_every_estimate_uncertainty_and_weight(path, method):
    expected, fit = pd.read_csv(path), kc.fit(named(*path.stem.split(".", 1)), method=method)
    assert [p.partition("[")[2][:-1] for p in fit["parameter"].values] == list(expected["name"])
    assert np.abs((fit["estimate"].values - expected.estimate) / expected.u).max() < 1e-8
    np.testing.assert_allclose(np.sqrt(np.diag(fit["covariance"])), expected.u, rtol=1e-8)
    np.testing.assert_allclose(fit["weight"], expected.weight.dropna(), atol=1e-12)


@pytest.mark.parametrize(
    "row", list(STATISTICS.itertuples()), ids=lambda r: f"{r.case}.{r.weights}"
)
def test_chi_squared(row):
    fit = kc.fit(named(row.case, row.weights))
    for name in STATISTICS.columns[2:]:
        assert float(fit[name]) == pytest.approx(getattr(row, name), rel=1e-10)
