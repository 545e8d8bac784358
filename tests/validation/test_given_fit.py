"""The checks judge the numbers that users see."""

import json

import numpy as np
import pytest
from scipy import stats

import kcbayes as kc
from kcbayes.finding import note
from kcbayes.gls.reduction import Reduction
from kcbayes.methods.fit import method_for, plain_fit
from kcbayes.problems.free_bias import EffectsAsDoE
from kcbayes.validation import given_fit
from tests.cases import (
    DATA,
    EXAMPLES,
    case,
    comparison,
    finding,
    random_case,
    refused,
    single,
)

MEASURANDS = "measurand,lab,value,u\na,A,1,1\na,B,2,1\na,C,4,1\nb,D,6,1\nb,C,7,2\nb,B,5,1\n"


def failed(c, **options):
    v = kc.validate(c, **{"draws": 2000, "seed": 1} | options)
    return set(v["check"].values[~v["passed"].values])


def rich(**more):
    table, options = random_case(3)
    return comparison(table, **options | more)


def altered(fit, name):
    """Change the largest number of one variable: an estimate by 0.05, and the rest by 5 %."""
    values = fit[name].to_numpy().copy()
    i = np.nanargmax(np.abs(values.astype(float)))
    if values.dtype.kind == "f":
        values.flat[i] += 0.05 * min(1, abs(values.flat[i]))
    else:
        values.flat[i] = not values.flat[i]
    return fit.assign({name: fit[name].copy(data=values)})


VARIABLES = list(kc.fit(rich(dark=0.5, weights="cut-off")))


@pytest.mark.parametrize("name", VARIABLES)
def test_each_variable_of_a_given_fit_is_judged(name):
    c = rich(dark=0.5, weights="cut-off")
    fit = kc.fit(c)
    if name == "tau_lower":
        fit["tau_lower"] += 0.1
    v = kc.validate(c, fit=altered(fit, name), draws=100, seed=1)
    assert not v["passed"].all()
    (differs,) = finding(v, "calculation").reasons
    assert (differs.code, differs.data["variables"]) == ("given-fit-differs", [name])


def test_a_fit_that_left_out_the_doe_against_the_others_is_not_wrong():
    fit = kc.fit(c := case("ccqm-k25", dark="reml"))
    fit = fit.assign({name: fit[name] * np.nan for name in ("doe_others", "u_doe_others")})
    assert not failed(c, fit=fit)


@pytest.mark.parametrize("estimator", ["hierarchical-normal", "knapp-hartung", "weighted-median"])
def test_each_variable_of_a_fit_that_is_not_linear_is_compared(estimator):
    c = single([1, 2, 9, 3, 6], 1.0, estimator=estimator)
    fit, method = kc.fit(c, draws=1000, seed=1), method_for(c)
    check, notes = given_fit.repeated(method, fit)
    assert check.passed
    left_out = {"doe_others", "u_doe_others"} if estimator == "weighted-median" else set()
    assert [each.code for each in notes[1:]] == (["others-not-compared"] if left_out else [])
    for name in set(fit) - left_out:
        values = fit[name]
        wrong = (
            ~values
            if values.dtype == bool
            else 1.02 * values.fillna(0) + 0.02 * np.sign(values.fillna(0) + 1e-9)
        )
        if values.size:
            assert given_fit.repeated(method, fit.assign({name: wrong}))[0].faults == (name,)


def test_a_fit_of_few_draws_may_have_had_other_random_numbers():
    fit = kc.fit(c := single([1, 2, 9, 3, 6], 1.0, estimator="median"), draws=1000, seed=1)
    fit.attrs["options"] = json.dumps({"draws": 1000, "seed": 2})
    v = kc.validate(c, fit=fit, draws=20, seed=1)
    assert v["passed"].all()
    assert finding(v, "given-fit-of-other-draws").data["share"] == pytest.approx(1)
    assert failed(c, fit=fit.assign(doe=fit["doe"] + 2 * fit["u_doe"]), draws=20) == {"repeated"}


@pytest.mark.parametrize(("share", "fails"), [(0.001, set()), (0.01, {"repeated"})])
def test_a_quadrature_may_have_had_other_nodes(share, fails):
    fit = kc.fit(c := single([1, 2, 4, 3], 1.0, estimator="hierarchical-normal"))
    assert failed(c, fit=fit.assign(u_doe=fit["u_doe"] * (1 + share)), draws=20) == fails


@pytest.mark.parametrize(
    ("name", "check"),
    [
        *((n, "unchanged") for n in ("reference_value", "doe", "coefficient", "estimate")),
        *((n, "unchanged") for n in ("bilateral", "doe_by_artefact", "weight")),
        *((n, "covariance") for n in ("u_reference_value", "u_doe", "u_coefficient")),
        *((n, "covariance") for n in ("expanded_u_doe", "u_bilateral", "covariance")),
        *((n, "covariance") for n in ("covariance_random", "covariance_systematic")),
    ],
)
@pytest.mark.parametrize("relative", [False, True])
def test_a_fault_in_our_own_labelling_is_found(name, check, relative, monkeypatch):
    """No second fit can help here, since it would have the same fault."""
    c = rich(relative=relative, offset=0)
    monkeypatch.setattr(given_fit, "plain_fit", lambda method: altered(plain_fit(method), name))
    assert check in failed(c)


def test_our_own_estimates_are_judged_in_absolute_values(monkeypatch):
    honest = Reduction.constrained

    def shifted(self, weights, tau):
        gls = honest(self, weights, tau)
        gls.origin[0] += 0.01
        return gls

    monkeypatch.setattr(Reduction, "constrained", shifted)
    assert "unchanged" in failed(case("sir"))


def test_our_own_uncertainties_without_the_systematic_part_are_found(monkeypatch):
    def without_A(method):
        return plain_fit(method_for(method.comparison, estimand="total-systematic-error"))

    monkeypatch.setattr(given_fit, "plain_fit", without_A)
    assert failed(case("sir")) == {"covariance", "inflation", "coverage"}


def test_our_own_uncertainty_by_artefact_is_sampled(monkeypatch):
    def of_the_doe_alone(fitted, doe, u_doe):
        value, _ = honest(fitted, doe, u_doe)
        return value, u_doe[fitted.cells.who] ** 2

    honest = EffectsAsDoE.doe_of_cells
    monkeypatch.setattr(EffectsAsDoE, "doe_of_cells", of_the_doe_alone)
    assert failed(case("sir")) == {"covariance"}


def test_estimates_that_are_off_fail_against_the_draws_too():
    c = case("sir")
    fit = kc.fit(c)
    assert failed(c, fit=fit.assign(doe=fit["doe"] + fit["u_doe"])) == {"unchanged", "unbiased"}
    assert failed(c, fit=kc.fit(c.replace(weights="equal"))) >= {"unchanged", "covariance"}
    assert failed(c, fit=fit.assign(u_doe=fit["u_doe"] * np.nan)) == {"covariance", "coverage"}


@pytest.mark.parametrize(
    "options",
    [{"method": name} for name in ("sutton", "white", "woolliams", "null-space", "reprojection")]
    + [{"estimand": "total-systematic-error"}],
)
def test_a_right_fit_passes_in_any_order(options):
    c = rich(dark="reml")
    backwards = dict.fromkeys(["participant", "parameter"], slice(None, None, -1))
    assert not failed(c, fit=kc.fit(c, **options).isel(backwards).transpose())


@pytest.mark.filterwarnings("ignore:.*lost digits")
def test_values_that_dwarf_their_uncertainties_pass():
    c = single(4.29e14 + np.array([0, 0.25, 0.5, 0.125]), 0.2)
    assert not failed(c, fit=kc.fit(c))


def test_what_is_no_fit_of_this_table_is_refused():
    c = case("ccqm-k25")
    for given, code, facts in (
        (kc.fit(case("cct-k7")), "given-fit-of-another-table", {}),
        (kc.fit(c).drop_vars("u_doe"), "given-fit-incomplete", {"missing": ["u_doe"]}),
        (kc.simulate(c, draws=10), "given-fit-is-no-fit", {}),
        (kc.fit({"a": c, "b": c}), "given-fit-of-several", {}),
        ("fit.nc", "given-fit-is-no-fit", {}),
    ):
        with refused(code, option="fit", **facts):
            kc.validate(c, fit=given)


def test_the_command_judges_and_shows_the_stored_numbers(run, tmp_path):
    path, fit = tmp_path / "fit.nc", kc.fit(kc.read(EXAMPLES / "cct-k7.csv"))
    kc.save(fit.assign(reference_value=fit["reference_value"] * 0 + 777), path)
    status, out, _ = run("validate", path, "--draws", 200, "--seed", 1)
    assert status == 1
    assert "777.0" in out
    status, out, _ = run("validate", path, "--draws", 200, "--seed", 1, "--weights=equal", "--json")
    assert status == 0
    assert "new-fit-judged" in json.loads(out)["attrs"]["findings"]


@pytest.mark.parametrize("name", ["fit", "measurands", "selected/fit"])
def test_the_fits_of_the_first_release_pass(run, name):
    status, out, _ = run("validate", DATA / "format-1" / f"{name}.nc", "--draws", 200, "--seed", 1)
    assert status == 0
    assert note("given-fit-judged").message in " ".join(out.split())


def test_one_wrong_measurand_of_a_saved_fit_is_named(run, write, tmp_path):
    fit = kc.fit(kc.read_all(write(MEASURANDS)))
    fit["u_doe"].loc["b", "D"] *= 1.01
    kc.save(fit, tmp_path / "fit.nc")
    status, out, _ = run("validate", tmp_path / "fit.nc", "--draws", 200, "--seed", 1)
    assert status == 1
    assert out.split()[-1] == "b."
    assert "a" not in out.split()[-3:]


def test_the_false_alarm_rate_is_for_the_whole_file(run, write):
    out = json.loads(run("validate", write(MEASURANDS), "--draws", 200, "--json")[1])
    thresholds = np.array(out["data_vars"]["threshold"]["data"])
    # Two measurands, five statistical checks, four parameters and two tails.
    np.testing.assert_allclose(thresholds[:, -1], stats.norm.isf(1e-3 / (2 * 5 * 4 * 2)))
