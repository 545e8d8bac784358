"""Without a free bias, the search for a subset is repeated in each draw and without each one."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import kcbayes as kc
from kcbayes.problems.models import solve
from kcbayes.protocol.protocol import Protocol
from tests.cases import comparison, finding, found, refused, single

NONE = {"bias": "none"}
GIVEN = {"reference": pd.DataFrame({"artefact": ["x", "y"], "value": [10, 20], "u": [0.5, 0.8]})}
ONE_GIVEN = {"reference": "10.0(5)"}


def table_of(who, what):
    """Return a table with one row for each pair of letters, in which B lies far out."""
    rng, table = np.random.default_rng(1), pd.DataFrame({"participant": [*who]})
    place = pd.factorize(table.participant)[0]
    return table.assign(
        artefact=[*what],
        value=[10.0 if artefact == "x" else 20.0 for artefact in what]
        + rng.normal(0, 0.7, len(who))
        + 7 * (table.participant == "B"),
        u_random=rng.uniform(0.5, 1, len(who)),
        u_systematic=rng.uniform(0.3, 1, place.max() + 1)[place],
    )


EACH_ONCE = table_of("ABCDEF", "xxxxxx")
LOOPS = table_of("AAAABBCCDDEE", "xxyyxyxxyyxy")
LONE_ARTEFACT = table_of("AABCDEE", "xxxxxxy")
SOME_ROWS_OUT = table_of("AABCDEF", "xxxxxxx").assign(include=[True, False, *[True] * 5])
COMMON_ERROR = LOOPS.assign(u_model=np.where(LOOPS.artefact == "x", 0.5, 1.5))
OWN_ARTEFACTS = EACH_ONCE.assign(artefact=[*"uvwxyz"])
OWN_VALUES = pd.DataFrame({"artefact": [*"uvwxyz"], "value": 10.0, "u": np.linspace(0.1, 1, 6)})
CASES = {
    "one row each": (EACH_ONCE, NONE),
    "one row each, correlated": (EACH_ONCE, NONE | {"correlations": [("A", "C", 0.8)]}),
    "one row each, estimated dark": (EACH_ONCE, NONE | {"dark": "mandel-paule"}),
    "one row each, instability": (EACH_ONCE, NONE | {"instability": "reml"}),
    "one row each in the fit": (SOME_ROWS_OUT, NONE),
    "one given value": (EACH_ONCE, ONE_GIVEN),
    "one given value, estimated dark": (EACH_ONCE, ONE_GIVEN | {"dark": "reml"}),
    "one given value, correlated": (EACH_ONCE, ONE_GIVEN | {"correlations": [("A", "C", 0.8)]}),
    "one given value, instability": (EACH_ONCE, ONE_GIVEN | {"instability": "reml"}),
    "a given value for each": (OWN_ARTEFACTS, {"reference": OWN_VALUES}),
    "given values, common error": (COMMON_ERROR, GIVEN | {"shared": {"u_model": ["artefact"]}}),
    "loops": (LOOPS, NONE),
    "given values": (LOOPS, GIVEN),
    "fixed dark": (LOOPS, NONE | {"dark": 0.7}),
    "estimated dark": (LOOPS, NONE | {"dark": "dersimonian-laird"}),
    "fixed instability": (LOOPS, NONE | {"instability": 0.6}),
    "estimated instability": (LOOPS, NONE | {"instability": "reml"}),
    "given values, estimated instability": (LOOPS, GIVEN | {"instability": "reml", "dark": 0.4}),
    "both estimated": (LOOPS, NONE | {"instability": "reml", "dark": "reml"}),
    "excluded by hand": (LOOPS, NONE | {"exclude": ["D"]}),
    "common error": (COMMON_ERROR, NONE | {"shared": {"u_model": ["artefact"]}}),
    "lone artefact": (LONE_ARTEFACT, NONE),
}


def selected(table, options, levels):
    c = comparison(table, **options)
    for level in levels:
        c = kc.largest_consistent_subset(c, level)
    return c


def by_hand(table, options, levels):
    """Return the estimates and their u after a plain search, or NaN if that gives none."""
    try:
        gls = solve(selected(table, options, levels)).gls
    except kc.InputError:
        return np.nan, np.nan
    return gls.estimate, gls.u


IN_TURN = [0.3, 0.6]


@pytest.mark.parametrize(("levels", "restates"), [([0.2], False), (IN_TURN, True)])
@pytest.mark.parametrize("name", CASES)
def test_each_data_set_of_a_batch_is_a_plain_search_and_fit(name, levels, restates):
    (table, options), rng, draws = CASES[name], np.random.default_rng(2), 4
    c, who = selected(table, options, levels), pd.factorize(table.participant)[0]
    fitted, rows = solve(c), len(table)
    solver, origin = fitted.batch_solver(restates), fitted.gls.origin
    given = options.get("reference", [])
    data = rng.normal(0, 1.2, (draws, rows + (1 if isinstance(given, str) else len(given))))
    shifts = np.array([0.5, 3])[:, None, None] * rng.standard_normal((draws, who.max() + 1))
    factors = {
        "random": rng.uniform(0.5, 1.5, (draws, rows)),
        "systematic": rng.uniform(0.5, 1.5, (draws, who.max() + 1))[:, who],
    }
    u = [s.u * factors.get(s.name, np.ones((draws, 1))) for s in solver.errors.sources]
    batch = solver(u if restates else None, data[None]).shifted(shifts)
    estimates, batch_u, _ = batch.solved(Protocol.whole(c))

    centre = origin[pd.factorize(table.artefact)[0]]
    for variant, k in itertools.product(range(2), range(draws)):
        own = table.assign(value=centre + data[k, :rows] + shifts[variant, k, who])
        if restates:
            own = own.assign(**{f"u_{s}": own[f"u_{s}"] * x[k] for s, x in factors.items()})
        moved = dict(options)
        if isinstance(given, str):
            moved["reference"] = {"value": 10 + data[k, rows:], "u": [0.5]}
        elif len(given):
            moved["reference"] = given.assign(value=given.value + data[k, rows:])
        expected, expected_u = by_hand(own, moved, levels)
        np.testing.assert_allclose(origin + estimates[variant, k], expected, atol=1e-6)
        np.testing.assert_allclose(batch_u[variant, k], expected_u, atol=1e-6)


@pytest.mark.parametrize("name", CASES)
def test_the_doe_against_the_others_repeats_the_search(name):
    (table, options), levels = CASES[name], IN_TURN
    fit = kc.fit(selected(table, options, levels))
    for participant in fit["participant"].values:
        without = options | {"exclude": list({*options.get("exclude", []), participant})}
        place = list(fit["parameter"].values).index(f"doe[{participant}]")
        expected = [
            np.broadcast_to(x, fit["estimate"].shape)[place]
            for x in by_hand(table, without, levels)
        ]
        own = fit.sel(participant=participant)
        np.testing.assert_allclose([own["doe_others"], own["u_doe_others"]], expected, atol=1e-8)


def by_enumeration(x, V, level):
    """Return each data set's subset of results x against a given 0, by trying every one."""
    n = x.shape[1]
    subsets, best = np.zeros(x.shape, bool), np.zeros(len(x))
    for size in range(n, 1, -1):
        searching = best == 0
        for members in map(list, itertools.combinations(range(n), size)):
            weighted = x[:, members] @ np.linalg.inv(V[np.ix_(members, members)])
            p = stats.chi2.sf((weighted * x[:, members]).sum(axis=1), size)
            is_better = searching & (p >= level) & (p > best)
            subsets[is_better], best[is_better] = np.isin(range(n), members), p[is_better]
    return subsets


@pytest.mark.parametrize("u_given", [0, 0.3, 5])
def test_the_subset_against_a_given_value_is_that_of_trying_every_one(u_given):
    rng = np.random.default_rng(3)
    u, x = rng.uniform(0.2, 2, 7), rng.normal(0, 2.5, (40, 7)) + rng.normal(0, 2, (40, 1))
    for values, subset in zip(x, by_enumeration(x, np.diag(u**2) + u_given**2, 0.05), strict=True):
        c = single(values, u, reference={"value": [0], "u": [u_given]})
        if subset.any():
            np.testing.assert_array_equal(kc.largest_consistent_subset(c).included, subset)
        else:
            with refused("no-consistent-subset"):
                kc.largest_consistent_subset(c)


def simulated_loops(table, tau, draws, rng):
    """Return the errors and the u of the reference values and DoE, by trying every subset."""
    Z, T = (pd.get_dummies(table[name]).to_numpy(float) for name in ("participant", "artefact"))
    V = np.diag(table.u_random**2) + np.outer(table.u_systematic, table.u_systematic) * (Z @ Z.T)
    y = rng.multivariate_normal(np.zeros(len(V)), V + tau**2 * Z @ Z.T, draws)
    means = Z.T / table.u_random.to_numpy() ** 2
    means /= means.sum(axis=1, keepdims=True)
    errors, u = np.full((2, draws, T.shape[1] + Z.shape[1]), np.nan)
    best = np.zeros(draws)
    for size in range(Z.shape[1], 1, -1):
        searching = best == 0
        for members in itertools.combinations(range(Z.shape[1]), size):
            rows = Z[:, members].any(axis=1)
            P = np.zeros_like(V)
            P[np.ix_(rows, rows)] = np.linalg.inv(V[np.ix_(rows, rows)])
            H, rank = np.linalg.pinv(T.T @ P @ T) @ T.T @ P, T[rows].any(axis=0).sum()
            residuals = y - y @ H.T @ T.T
            p = stats.chi2.sf((residuals @ P * residuals).sum(axis=1), rows.sum() - rank)
            is_better = searching & (p >= 0.05) & (p > best)
            G = np.vstack([H, means - means @ T @ H]) * (1 if rank == T.shape[1] else np.nan)
            errors[is_better], u[is_better] = y[is_better] @ G.T, np.sqrt(np.diag(G @ V @ G.T))
            best[is_better] = p[is_better]
    return errors, u


@pytest.mark.parametrize("table", [EACH_ONCE, LOOPS, LONE_ARTEFACT], ids=["once", "loops", "lone"])
@pytest.mark.slow
def test_a_rehearsal_covers_what_a_plain_simulation_does(table):
    draws, rng = 10_000, np.random.default_rng(4)
    result = kc.rehearse(selected(table, NONE, [0.05]), true_tau=[0, 2], draws=draws, seed=1)
    for tau in (0, 2):
        errors, u = simulated_loops(table, tau, draws, rng)
        has_result = ~np.isnan(errors[:, 0])
        expected = (abs(errors) <= 1.959964 * u + 1e-9)[has_result].mean(axis=0)
        coverage = result["coverage"].sel(true_tau=tau).values
        error = np.sqrt(2 * expected * (1 - expected) / has_result.sum())
        assert (abs(coverage - expected) <= 4 * error)[~np.isnan(coverage)].all()
        assert np.isnan(coverage).sum() == 0


def test_validate_repeats_the_subset():
    result = kc.validate(selected(LOOPS, NONE, [0.05]), draws=500, seed=1)
    assert result["coverage_protocol"].notnull().all()
    assert not found(result, "discrepancy-level-approximate")
    assert finding(result, "agreement").where["participant"] == "B"


def test_a_search_that_is_too_long_to_repeat_is_refused():
    c = kc.largest_consistent_subset(comparison(LOOPS, **NONE), max_steps=600)
    with refused("search-too-long-to-repeat"):
        kc.rehearse(c, seed=1)
    result = kc.validate(c, draws=500, seed=1)
    assert finding(result, "interval").data["case"] == "not-rehearsed"
    assert found(result, "search-too-long-to-repeat")
