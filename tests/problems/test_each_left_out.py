"""The DoE against the others from one pass, against a dense fit without each."""

import numpy as np
import pandas as pd
import pytest

import kcbayes as kc
from kcbayes.problems.each_left_out import each_left_out
from kcbayes.problems.models import solve
from tests.cases import comparison
from tests.oracle import General


def table(participants=5, artefacts=3, rounds=2):
    rng = np.random.default_rng(1)
    who, what, when = np.indices((participants, artefacts, rounds)).reshape(3, -1)
    return pd.DataFrame(
        {
            "participant": [f"L{i}" for i in who],
            "artefact": [f"A{j}" for j in what],
            "round": (when // 2).astype(str),
            "value": rng.normal(what + 0.5 * who),
            "u_random": rng.uniform(0.1, 0.5, len(who)),
            "u_systematic": rng.uniform(0.1, 0.5, participants)[who],
            "u_round": 0.2,
            "u_model": 0.1 + 0.1 * what,
            "t": rng.normal(size=participants * artefacts)[who * artefacts + what],
            "use_for_doe": np.where((who == 3) & (when == 1), "yes", ""),
        }
    )


@pytest.mark.parametrize("instability", [None, 0.4, "reml"])
@pytest.mark.parametrize("more", [{}, {"dark": 0.3, "exclude": ["L1"], "covariates": {"t": 0}}])
def test_it_is_the_fit_without_each(instability, more):
    options = {"bias": "none", "instability": instability, "shared": {"u_model": ["artefact"]}}
    c = comparison(table(), **options | more)
    assert each_left_out(solve(c).gls, instability == "reml") is not None
    fit, tolerance = kc.fit(c), 1e-6 if instability == "reml" else 1e-10
    for i, name in enumerate(c.participants):
        oracle = General(table(), **options | more | {"exclude": [name, *more.get("exclude", [])]})
        place = oracle.base.delta.start + i
        expected = oracle.estimate[place], oracle.covariance[place, place] ** 0.5
        found = fit["doe_others"][i], fit["u_doe_others"][i]
        np.testing.assert_allclose(found, expected, atol=tolerance, rtol=0)


def test_only_the_participant_who_alone_fixes_an_artefact_has_no_others():
    rows = table().query("artefact != 'A2' or participant == 'L0'")
    fit = kc.fit(comparison(rows.drop(columns="u_model"), bias="none", instability="reml"))
    assert np.isnan(fit["doe_others"]).values.tolist() == [True, False, False, False, False]


def test_a_table_that_is_too_large_for_a_fit_each_has_them_too():
    rows = table(300, 5, 1).drop(columns=["u_model", "use_for_doe"])
    fit = kc.fit(c := comparison(rows, bias="none", instability="reml")).sel(participant="L7")
    without = kc.fit(c.replace(exclude=["L7"])).sel(participant="L7")
    assert fit["doe_others"].item() == pytest.approx(without["doe"].item(), rel=1e-10)
    assert fit["u_doe_others"].item() == pytest.approx(without["u_doe"].item(), rel=1e-10)
