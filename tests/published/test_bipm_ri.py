"""Seven radionuclides of BIPM.RI(II)-K1: the BIPM's reference values, DoE and uncertainties."""

from decimal import Decimal

import pandas as pd
import pytest

import kcbayes as kc
from tests.cases import DATA, EXAMPLES

PUBLISHED = pd.read_csv(DATA / "bipm-ri.published.csv", dtype=str)


@pytest.mark.parametrize("measurand", PUBLISHED.measurand.unique())
def test_every_published_figure_to_one_last_digit(measurand):
    fit = kc.fit(kc.read(EXAMPLES / "bipm-ri.csv", measurand=measurand, weights="power-moderated"))
    for row in PUBLISHED[PUBLISHED.measurand == measurand].itertuples():
        if row.kind == "artefact":
            found, u = fit[["reference_value", "u_reference_value_pmm"]], row.u
        else:
            found, u = fit[["doe", "expanded_u_doe_pmm"]].sel(participant=row.name), row.U
        # An uncertainty is published to two digits, and its value to the same place.
        unit = 10.0 ** (Decimal(u).adjusted() - 1)
        assert [x.item() for x in found.values()] == pytest.approx(
            [float(row.estimate), float(u)], abs=unit
        ), row


def test_people_are_shown_the_methods_own_uncertainties(run):
    options = "--measurand", "Ac-225", "--weights", "power-moderated"
    out = run("fit", EXAMPLES / "bipm-ri.csv", *options)[1]
    (row,) = (line.split() for line in out.splitlines() if line.startswith("  PTB"))
    assert (row[3], row[-2]) == ("560", "-0.50")
    c = kc.read(EXAMPLES / "bipm-ri.csv", measurand="Ac-225", weights="power-moderated")
    bars = kc.plot.doe(kc.fit(c)).containers[0].lines[2][0].get_segments()
    assert [(b[1, 1] - b[0, 1]) / 2 for b in bars] == pytest.approx([560, 560], abs=10)
    assert kc.rehearse(c, draws=50, seed=1)["u_quoted"].values == pytest.approx([280] * 3, abs=5)
    assert abs(kc.sensitivity.tipping_point(c)["en"].values) == pytest.approx([0.5, 0.5], abs=0.01)
