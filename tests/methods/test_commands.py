"""Every estimator through the rehearsal, the studies, the validation, the report and storage."""

import io
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kcbayes as kc
from kcbayes.finding import answer, note
from kcbayes.methods.catalogue import method_of
from kcbayes.methods.fit import plain_fit
from kcbayes.problems.repeats import Repeats
from kcbayes.protocol.protocol import Protocol
from kcbayes.report.method_text import estimator_words
from tests.cases import DATA, ESTIMATORS, EXAMPLES, case, finding, found, refused, single
from tests.report.reading import texts

X, U = np.array([10.1, 9.2, 10.9, 10.4, 11.8]), np.array([0.2, 0.4, 0.3, 0.25, 0.5])
K25 = EXAMPLES / "ccqm-k25.csv"


def unwrapped(out):
    return " ".join(out.split())


def error_of(share, draws):
    return np.sqrt(share * (1 - share) / draws)


def test_knapp_hartungs_interval_is_students_for_equal_uncertainties():
    """With τ far above u, it is the t interval of a normal sample."""
    r = kc.rehearse(single(X, 0.01, estimator="knapp-hartung"), true_tau=50, draws=10_000, seed=1)
    assert r["coverage"][0, 0] == pytest.approx(0.95, abs=4 * error_of(0.95, 10_000))
    assert r["coverage_factor"][0, 0] == pytest.approx(2.776, abs=0.15)
    assert r["rms_error"][0, 0] == pytest.approx(50 / np.sqrt(5), rel=4 / np.sqrt(20_000))


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_batch_gives_what_a_fit_of_each_data_set_gives(estimator):
    """A batch has few inner draws, so it is repeated, and its own scatter gives the tolerance."""
    c, rng, repeats = single(X, U, estimator=estimator), np.random.default_rng(2), 16
    own, included = method_of(c), np.array([[True] * 5, [True] * 4 + [False]] * repeats)
    batch = Repeats(own.base)(rng, 2, np.array([0.4])).with_own_means()
    twins = {
        name: np.tile(getattr(batch, name), (repeats, 1))
        for name in ("effects", "others", "beyond")
    }
    protocol = replace(Protocol.of(own.base.comparison), included=included)
    estimate = own.of_effects(replace(batch, **twins), protocol, rng, with_doe=True)
    each = np.array([estimate.value, estimate.u, *estimate.ends])[:, 0]
    for k, x in enumerate(batch.effects[0]):
        fit = plain_fit(method_of(single(x, U, estimator=estimator, exclude=["E"][:k])), 1, 20_000)
        names = ("{}", "u_{}", "{}_lower", "{}_upper")
        expected = [np.r_[fit[n.format("reference_value")], fit[n.format("doe")]] for n in names]
        # The fit's own draws are at least twice those of all the repeats. A grid is good to 0.2 %.
        error = each[:, k::2].std(1, ddof=1) * np.sqrt(1.5 / repeats)
        assert (abs(each[:, k::2].mean(1) - expected) <= 5 * error + 2e-3 * expected[1]).all()


def test_the_rehearsal_of_algorithm_a_against_a_simulation():
    rng, draws = np.random.default_rng(3), 20_000
    x = rng.normal(0, np.hypot(U, 0.5), (draws, 5))
    m = np.median(x, 1, keepdims=True)
    s = 1.4826 * np.median(np.abs(x - m), 1, keepdims=True)
    for _ in range(150):
        clipped = x.clip(m - 1.5 * s, m + 1.5 * s)
        m, s = clipped.mean(1, keepdims=True), 1.1334 * clipped.std(1, ddof=1, keepdims=True)
    share = np.mean(np.abs(m) < 1.96 * 1.25 * s / np.sqrt(5))
    r = kc.rehearse(single(X, U, estimator="algorithm-a"), true_tau=0.5, draws=draws, seed=1)
    assert r["coverage"][0, 0] == pytest.approx(share, abs=4 * error_of(share, draws / 2))


def test_the_rehearsal_selects_the_subset_again():
    c = kc.largest_consistent_subset(single(X, U, estimator="linear-pool"))
    again = kc.rehearse(c, true_tau=3, draws=1000, seed=1)
    by_hand = kc.rehearse(single(X, U, estimator="linear-pool"), true_tau=3, draws=1000, seed=1)
    assert again["coverage"][0, 0] < 0.5 < 0.9 < by_hand["coverage"][0, 0]
    assert 0 < finding(again, "repeats-without-subset").data["share"] < 1


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.slow
def test_studies_validation_and_storage(estimator, tmp_path):
    c, drawn = single(X[:4], U[:4], estimator=estimator), {"draws": 200, "seed": 1}
    fit = kc.fit(c, **drawn)
    kc.save(fit, tmp_path / "fit.nc")
    xr.testing.assert_identical(kc.load(tmp_path / "fit.nc"), fit)
    assert kc.read(tmp_path / "fit.nc").settings.estimator == estimator

    without = kc.sensitivity.leave_one_out(c, how="exclude", **drawn)
    np.testing.assert_allclose(without["doe"].values.diagonal(), fit["doe_others"])

    validation = kc.validate(c, draws=20, seed=1)
    assert finding(validation, "theorem-needs-linear-estimator").data == {"estimator": estimator}
    assert validation.sizes["check"] == 0
    assert validation["coverage_protocol"][0] > 0.5
    assert validation["true_tau"] == pytest.approx(fit.get("tau", validation["true_tau"]), rel=0.5)


def test_methods_sets_each_estimator_beside_the_stated_one():
    c, drawn = single(X, U, estimator="algorithm-a"), {"draws": 500, "seed": 1}
    study = kc.sensitivity.methods(c, **drawn)
    assert study["valid"].all()
    assert study["shift"].sel({"method": "algorithm-a"}) == 0
    for estimator in ("median", "bootstrap", "hierarchical-normal"):
        fit = kc.fit(c.replace(estimator=estimator), **drawn)
        np.testing.assert_allclose(study["u_doe"].sel({"method": estimator}), fit["u_doe"])


@pytest.mark.parametrize("estimator", ["median", "knapp-hartung", "hierarchical-normal"])
@pytest.mark.slow
def test_the_report_follows_the_estimator(estimator, tmp_path, run):
    path, page = EXAMPLES / "ccqm-k30.csv", tmp_path / "report.html"
    flags = "--estimator", estimator, "--seed", 1
    status, out, _ = run("report", path, *flags, "--draws", 20, "--output", page)
    assert status == 0
    assert note("report-without-checks").message in unwrapped(out)
    value, u = run("fit", path, *flags)[1].split("  Pb ")[1].split()[:2]
    text = page.read_text("utf-8")
    opening = texts(text, "p")[0]
    assert f" {value} " in opening
    assert f" {u}" in opening
    c = kc.read(path, estimator=estimator)
    assert estimator_words(c).description in " ".join(texts(text, "p"))
    assert "FAF′" not in text


def test_a_saved_fit_is_repeated_and_judged(run, tmp_path):
    saved, flags = tmp_path / "fit.nc", ["--estimator", "bootstrap", "--draws", 500]
    first = run("fit", K25, *flags, "--output", saved)
    assert run("fit", saved) == first
    assert run("validate", saved, "--draws", 20)[0] == 0
    fit = kc.load(saved)
    kc.save(fit.assign(u_doe=1.2 * fit["u_doe"]), saved)
    status, out, _ = run("validate", saved, "--draws", 20)
    assert status == 1
    assert note("given-fit-differs", variables=["u_doe"]).message in unwrapped(out)


def test_the_csv_is_the_estimators_and_can_be_linked_to(run, write):
    out = run("fit", K25, "--estimator", "knapp-hartung", "--csv")[1]
    row = pd.read_csv(io.StringIO(out)).iloc[0]
    assert [row.estimate, row.lower] == pytest.approx([33.600433, 31.68535], abs=1e-5)
    regional = write("lab,value,u\nNRC,36,0.4\nX,35,0.5", "regional.csv")
    assert run("link", write(out), regional, "--correlation", 0)[0] == 0


@pytest.mark.parametrize(
    ("use", "need"),
    [
        (kc.simulate, "simulation"),
        (kc.sensitivity.budget, "budget"),
        (lambda c: kc.link(c, c.replace(estimator=None)), "link"),
        (lambda c: kc.link(c.replace(estimator=None), c), "link"),
        (lambda c: kc.validate(c, digits=1), "checks"),
        (lambda c: kc.fit(c, estimand="total-systematic-error"), "formulation"),
    ],
)
def test_nothing_gives_gls_under_another_estimators_name(use, need):
    with refused("needs-linear-map", need=need, estimator="median", option="estimator"):
        use(case("ccqm-k25", estimator="median"))


def test_the_studies_that_need_no_linear_map_follow_the_estimator():
    """The linear pool's u² is the mean of the stated variances plus the variance of the values."""
    c, study = single(X, U, estimator="linear-pool", dof=8), kc.sensitivity
    swept = study.sweep(c, component="all", factors=[1, 3])["u_reference_value"]
    np.testing.assert_allclose(swept[:, 0] ** 2, np.array([1, 9]) * np.mean(U**2) + X.var())

    correlated = study.sweep_correlation(c, pair=["A", "B"], values=[0.5])
    assert correlated["reference_value"].item() == pytest.approx(X.mean())
    assert correlated["u_bilateral"][0, 0, 1] ** 2 == pytest.approx(0.04 + 0.16 - 0.08)

    assert found(study.power(c, draws=200), "power-simulated")
    # The weighted mean would cover 95 % or less. The pool's interval is that of a single result.
    assert study.uncertain_variances(c, draws=500, seed=1)["coverage"][0] > 0.99


def test_a_tipping_point_is_where_the_estimators_own_en_is_one():
    c = single(X, U, estimator="algorithm-a")
    factor = kc.sensitivity.tipping_point(c)["factor"].sel(participant="E").item()
    tipped = kc.fit(single(X, U * [1, 1, 1, 1, factor], estimator="algorithm-a"))
    assert tipped["en"].sel(participant="E") == pytest.approx(1, abs=1e-3)


def test_a_function_with_a_method_of_its_own_says_so():
    c = case("cct-k7", estimator="bootstrap")
    for result in (kc.exact_posterior(c), kc.median_reference(c, draws=100)):
        assert finding(result, "estimator-set-aside").data == {"estimator": "bootstrap"}


def test_version_2_files_with_an_estimator_and_advice_open_whole():
    """Both were written from files/one.csv. Never write them again."""
    stored = kc.load(path := DATA / "format-2" / "estimator.nc")
    assert kc.validate(kc.read(path), fit=stored, draws=20, seed=1)["passed"].values.tolist() == [
        True
    ]
    assert stored["reference_value"].item() == pytest.approx(np.mean([-1.25, 0.4, -0.15]))
    assert kc.plot.advice(kc.load(DATA / "format-2" / "advice.nc")).has_data()


def test_an_infinite_uncertainty_is_no_yardstick_and_no_headline(tmp_path):
    c = single([1, 2], [0.1, 0.2], estimator="hierarchical-normal")
    kc.write_report(c, tmp_path / "report.html", draws=20, seed=1, full=True)
    text = (tmp_path / "report.html").read_text("utf-8")
    assert answer("no-yardstick").message in text
    assert "95 %" in texts(text, "p")[0]
    assert not re.search(r"\binf\b|∞", texts(text, "p")[0])


def test_several_measurands_are_saved_repeated_and_judged(run, write, tmp_path):
    table = write("measurand,lab,value,u\na,A,1,1\na,B,2,1\nb,A,1,1\nb,C,5,1\nb,D,2,2")
    saved = tmp_path / "fit.nc"
    first = run("fit", table, "--estimator", "weighted-median", "--draws", 1000, "-o", saved)
    assert run("fit", saved) == first
    status, out, _ = run("validate", saved, "--draws", 20)
    assert status == 0
    assert unwrapped(out).count(note("given-fit-repeated").message) == 2
