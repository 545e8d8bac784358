"""The studies with estimators other than GLS, against plain refits and plain simulations."""

import json

import numpy as np
import pytest
import xarray as xr
from scipy import optimize

import kcbayes as kc
from kcbayes import sensitivity
from kcbayes.methods.catalogue import method_of
from kcbayes.methods.fit import plain_fit
from kcbayes.report.study_tables import study_table
from kcbayes.sensitivity.usual_studies import usual_studies
from tests.cases import (
    ESTIMATORS,
    EXAMPLES,
    case,
    comparison,
    finding,
    found,
    frame,
    refused,
    single,
)

K25 = frame("ccqm-k25")
KNOWN = K25.drop(columns="dof")
X, U, DOF = K25[["value", "u", "dof"]].to_numpy().T
LOOPS = {
    "participant": list("AABBCDE"),
    "artefact": list("xyxyxyy"),
    "value": [10.2, 20.1, 11.5, 21.9, 9.1, 19.0, 24.0],
    "u_random": [0.3, 0.4, 0.5, 0.3, 0.6, 0.2, 0.4],
    "u_systematic": [0.5, 0.5, 0.3, 0.3, 0.4, 0.6, 0.2],
}
SAMPLING = {"draws": 400, "seed": 1}


def refit(table, draws=400, **options):
    """Return what ``kc.fit`` gives, less the DoE against the others, which take a fit each."""
    return plain_fit(method_of(comparison(table, **options)), 1, draws)


def assert_same(point, fit):
    for name in ("reference_value", "u_reference_value", "doe", "u_doe", "en", "u_bilateral"):
        np.testing.assert_allclose(point[name], fit[name], rtol=1e-6, atol=1e-9, err_msg=name)


def times(column, factor, rows):
    return np.where(rows, factor, 1.0) * column


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("table", [K25, KNOWN], ids=["dof", "known"])
def test_a_sweep_point_is_the_fit_of_the_scaled_table(table, estimator):
    c, who = comparison(table, estimator=estimator), ["NIST", "NRC"]
    result = sensitivity.sweep(
        c, component="all", factors=[3], participants=who, weights="rederived", **SAMPLING
    )
    by_hand = table.assign(u=times(U, 3, table.participant.isin(who)))
    assert_same(result.sel(factor=3), refit(by_hand, estimator=estimator))


@pytest.mark.parametrize("component", ["random", "systematic"])
@pytest.mark.parametrize(
    ("law", "options"), [("normal", {}), ("laplace", {}), ("normal", {"dof": 6})]
)
def test_a_hierarchical_sweep_of_several_artefacts(law, options, component):
    c = comparison(LOOPS, estimator=f"hierarchical-{law}", exclude="E", **options)
    result = sensitivity.sweep(c, component=component, factors=[2], **SAMPLING)
    assert_same(result.sel(factor=2), plain_fit(method_of(c.scaled(**{component: 2})), 1, 400))
    assert finding(result, "swept").data["case"] == "estimator-reapplied"


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_correlation_point_is_the_fit_with_that_correlation(estimator):
    c, pair = comparison(KNOWN, estimator=estimator), ("NIST", "NRC")
    result = sensitivity.sweep_correlation(
        c, pair=pair, values=[0, 0.6], weights="rederived", **SAMPLING
    )
    assert_same(result.sel(r=0), refit(KNOWN, estimator=estimator))
    assert_same(result.sel(r=0.6), refit(KNOWN, estimator=estimator, correlations=[(*pair, 0.6)]))
    is_flat = bool(np.ptp(result["u_reference_value"].values) < 1e-12)
    assert bool(found(result, "swept-correlation-ignored")) == is_flat


def test_a_correlation_that_makes_an_estimator_draw_records_the_seed():
    c = comparison(KNOWN, estimator="hierarchical-laplace")
    result = sensitivity.sweep_correlation(c, pair=("NIST", "NRC"), values=[0.6], draws=400)
    options = json.loads(result.attrs["options"])
    assert options["weights"] is None
    del options["weights"]
    xr.testing.assert_equal(result, sensitivity.sweep_correlation(c, **options))


def knapp_hartung(x, u, weights=None):
    """Return the mean and the DoE of each row of results, with their u, by the textbook."""
    g, n = np.broadcast_to(u**-2.0, x.shape), x.shape[-1]

    def total(values):
        return values.sum(axis=-1, keepdims=True)

    def chi2(g):
        return total(g * (x - total(g * x) / total(g)) ** 2)

    variance = u**2 + np.maximum(chi2(g) - n + 1, 0) / (total(g) - total(g**2) / total(g))
    w = 1 / variance / total(1 / variance) if weights is None else weights
    q, of_mean = np.maximum(chi2(1 / variance) / (n - 1), 1), total(w**2 * variance)
    value, of_doe = total(w * x), (1 - 2 * w) * variance + of_mean
    return np.c_[value, x - value], np.sqrt(q * np.c_[of_mean, of_doe])


def linear_pool(x, u):
    """Return the same for the equal mixture of the results."""
    value, n = x.mean(axis=-1, keepdims=True), x.shape[-1]
    variance = (u**2 + (x - value) ** 2).mean(axis=-1, keepdims=True)
    return np.c_[value, x - value], np.sqrt(np.c_[variance, (1 - 2 / n) * u**2 + variance])


def dersimonian_laird(x, u):
    g = u**-2.0
    Q = (g * (x - np.average(x, weights=g)) ** 2).sum()
    return np.sqrt((Q - len(x) + 1) / (g.sum() - (g**2).sum() / g.sum()))


def mandel_paule(x, u):
    def excess(tau):
        g = 1 / (u**2 + tau**2)
        return (g * (x - np.average(x, weights=g)) ** 2).sum() - len(x) + 1

    return optimize.brentq(excess, 0, 100)


BY_HAND = {
    "knapp-hartung": (knapp_hartung, dersimonian_laird),
    "linear-pool": (linear_pool, mandel_paule),
}


def test_knapp_hartung_can_hold_its_weights():
    g = 1 / (U**2 + dersimonian_laird(X, U) ** 2)
    result = sensitivity.sweep(
        case("ccqm-k25", estimator="knapp-hartung"), component="all", factors=[2]
    )
    (value,), (u,) = knapp_hartung(X[None], 2 * U, g / g.sum())
    np.testing.assert_allclose(result["estimate"][0], value)
    np.testing.assert_allclose(result["u_doe"][0], u[1:])
    assert finding(result, "swept").data.items() >= {"case": "held", "shift": 0}.items()


def test_a_tau_of_the_estimator_cannot_be_swept():
    with refused("own-tau-is-no-source", estimator="hierarchical-normal"):
        sensitivity.sweep(comparison(KNOWN, estimator="hierarchical-normal"), component="dark")


TIPPING = {"participant": list("ABCDEFGH"), "value": [0, 0.2, -0.3, 0.1, -0.1, 0.3, 1.5, 3.5]}
TIPPING_U = np.array([0.5, 0.6, 0.4, 0.7, 0.5, 0.6, 1.0, 1.0])


@pytest.mark.parametrize("estimator", ["median", "algorithm-a", "bootstrap", "hierarchical-normal"])
def test_a_refit_at_each_tipping_point_has_en_one(estimator):
    c = comparison(TIPPING | {"u": TIPPING_U}, estimator=estimator)
    factors = sensitivity.tipping_point(c, **SAMPLING)["factor"].values
    assert not np.isnan(factors).all()
    for i in np.flatnonzero(~np.isnan(factors)):
        table = TIPPING | {"u": times(TIPPING_U, factors[i], np.arange(8) == i)}
        assert abs(refit(table, estimator=estimator)["en"][i]) == pytest.approx(1, abs=1e-3)


def test_a_jump_of_en_is_pointed_out():
    """D takes the weighted median from C once it has over half of the weight."""
    c = single([0, 0.1, 0.2, 5], [1, 1, 1, 1], estimator="weighted-median")
    result = sensitivity.tipping_point(c, draws=2000, seed=1)
    assert result["en"].sel(participant="D") > 1
    assert result["factor"].sel(participant="D") == pytest.approx(3**-0.5, rel=1e-3)
    for code in ("en-jumps", "tipping-point-reversed"):
        assert finding(result, code).where["participant"] == "D"


def test_slow_tipping_points_need_draws():
    with refused("tipping-points-too-slow", estimator="hierarchical-skew-t"):
        sensitivity.tipping_point(case("cct-k7", estimator="hierarchical-skew-t"))


@pytest.mark.parametrize(("estimator", "scale"), [("knapp-hartung", 1), ("linear-pool", 0.1)])
@pytest.mark.slow
def test_the_detectable_bias_is_found_four_times_in_five(estimator, scale):
    """Between the simulated biases, the interpolation can be off by 0.03."""
    (evaluate, tau_of), draws, u = BY_HAND[estimator], 2000, scale * U
    result = sensitivity.power(comparison(KNOWN.assign(u=u), estimator=estimator), draws=draws)
    tau = tau_of(X, u)
    assert finding(result, "spread-simulated").data["tau"] == pytest.approx(tau)
    errors = np.random.default_rng(1).normal(0, np.hypot(u, tau), (draws, 6))
    for i, bias in enumerate(result["detectable_effect"].values):
        value, u_value = evaluate(errors + min(bias, 1000) * np.eye(6)[i], u)
        share = np.mean(abs(value[:, 1 + i]) > 1.96 * u_value[:, 1 + i])
        if np.isinf(bias):
            assert share < 0.8
        else:
            assert share == pytest.approx(0.8, abs=0.03 + 3 * np.sqrt(2 * 0.16 / draws))


@pytest.mark.parametrize("estimator", BY_HAND)
def test_uncertain_variances_are_those_of_a_plain_simulation(estimator):
    (evaluate, tau_of), draws, rng = BY_HAND[estimator], 10_000, np.random.default_rng(1)
    x = np.array([0.1, -0.3, 0.4, 0, -0.1, 1.3])
    c = comparison(K25.assign(value=x), estimator=estimator)
    result = sensitivity.uncertain_variances(c, draws=draws, seed=1)
    reported = U * np.sqrt(rng.chisquare(DOF, (draws, 6)) / DOF)
    error, u = evaluate(rng.normal(0, np.hypot(U, tau_of(x, U)), (draws, 6)), reported)

    def assert_share(found, happens):
        share = happens.mean(axis=0)
        assert (abs(found - share) <= 4 * np.sqrt(2 * (share * (1 - share) + 1e-3) / draws)).all()

    assert_share(result["coverage"].values, abs(error) <= 2 * u)
    assert_share(0.95, abs(error) <= result["coverage_factor"].values * u)
    for p in result["quantile"].values:
        assert_share(p, u <= result["u_quantile"].sel(quantile=p).values)
    (value, u), (stated, stated_u) = (
        evaluate(np.tile(x, (draws, 1)), reported),
        evaluate(x[None], U),
    )
    turns = (abs(value) > 2 * u) != (abs(stated) > 2 * stated_u)
    assert_share(result["flip_probability"].values, turns[:, 1:])
    assert turns.any() or estimator == "linear-pool"
    assert result["effective_dof"].isnull().all()
    assert found(result, "no-effective-dof")


def test_uncertain_variances_simulate_the_tau_of_the_bootstrap():
    """Without that spread, every refitted u would be below the stated one."""
    c = case("ccqm-k25", estimator="bootstrap")
    result = sensitivity.uncertain_variances(c, draws=200, seed=1).isel(parameter=0)
    assert finding(result, "spread-simulated").data["tau"] == pytest.approx(dersimonian_laird(X, U))
    assert result["u_quantile"][0] < result["u"] < result["u_quantile"][-1]


def test_an_infinite_u_is_no_yardstick():
    c = single([1, 2], [1, 1], estimator="hierarchical-normal", dof=5)
    assert found(sensitivity.sweep(c, component="all", factors=[2]), "no-yardstick")
    for study in (sensitivity.tipping_point, sensitivity.power, sensitivity.uncertain_variances):
        with refused("infinite-u"):
            study(c)


STUDIES = {
    "sweep": {"component": "all", "factors": [1, 2]},
    "sweep_correlation": {"pair": ["IRMM", "NRC"], "values": [0, 0.5]},
    "tipping_point": {},
    "power": {},
    "uncertain_variances": {},
    "leave_one_out": {},
    "methods": {},
    "budget": None,
}


@pytest.mark.parametrize("name", STUDIES)
def test_every_study_takes_a_mapping(name):
    study, own = getattr(sensitivity, name), STUDIES[name]
    options = {} if own is None else own | {"draws": 50, "seed": 1}
    estimator = "gls" if name in ("budget", "methods") else "algorithm-a"
    tables = {"a": K25, "b": K25.drop(index=2).assign(u=U[1:])}
    each = {key: comparison(table, estimator=estimator) for key, table in tables.items()}
    joint = study(each, **options)
    for key, c in each.items():
        alone = study(c, **options)
        part = joint.sel(measurand=key, drop=True).reindex_like(alone)
        for variable in alone.data_vars:
            np.testing.assert_allclose(part[variable].astype(float), alone[variable], rtol=1e-12)


@pytest.mark.parametrize("name", list(STUDIES)[:5])
@pytest.mark.slow
def test_a_saved_study_is_repeated_on_the_command_line(name, run, tmp_path):
    command, saved = ("sensitivity", name.replace("_", "-")), tmp_path / "study.nc"
    flags = [
        x for k, v in STUDIES[name].items() for x in (f"--{k}", ",".join(map(str, np.ravel(v))))
    ]
    flags += ["--estimator", "median", "--draws", 40, "--csv", "--output", saved]
    status, first, _ = run(*command, EXAMPLES / "ccqm-k25.csv", *flags)
    assert status == 0
    assert run(*command, saved, "--csv")[:2] == (0, first)
    table = study_table(kc.load(saved))
    assert "weights" not in table.title
    assert all(set(column.text) != {"–"} for column in table.columns)


def test_the_usual_studies_say_which_an_estimator_cannot_have():
    studies, skipped = usual_studies(
        case("ccqm-k25", estimator="hierarchical-skew-t"),
        seed=1,
        only=["budget", "tipping_point", "power", "sweep_rederived"],
    )
    assert not studies
    reasons = {each.data["study"]: each.reasons[0].code for each in skipped}
    assert reasons == {
        "budget": "needs-linear-map",
        "tipping_point": "study-too-slow",
        "power": "study-too-slow",
    }
