import errno
import json
import os
import warnings

import numpy as np
import pytest
import xarray as xr

import kcbayes as kc
from kcbayes.evaluation.measurand_results import evaluations_of
from kcbayes.results import posteriors
from tests.cases import DATA, FILES, case, comparison, refused, single

VERSION_1, VERSION_2 = DATA / "format-1", DATA / "format-2"
"""Each file was written by the code of its time, most from files/one.csv. Never write one again."""


def every_kind(c, seed):
    """Return a result of each kind that needs no sampler, from a comparison of one artefact."""
    study, drawn = kc.sensitivity, {"draws": 50, "seed": seed}
    fit, simulation = kc.fit(c), kc.simulate(c, keep_draws=True, **drawn)
    reported = (
        c.table[:1].rename(columns={"participant": "name"}).assign(kind="participant", estimate=0.5)
    )
    return {
        "fit": fit,
        "measurands": kc.fit({"α": c, "b": c.replace(drop=c.participants[0], dark="reml")}),
        "simulation": simulation,
        "validation": kc.validate(c, reported=reported, **drawn),
        "rehearsal": kc.rehearse(c, **drawn),
        "covariance-comparison": kc.compare_covariance(fit, simulation),
        "median": kc.median_reference(c, **drawn),
        "link": kc.link(c, c, correlation=0.5),
        "exact-posterior": kc.exact_posterior(c),
        "sweep": study.sweep(c, component="all", factors=[0, 2]),
        "correlation-sweep": study.sweep_correlation(c, pair=c.participants[:2], values=[0.5]),
        "uncertain-variances": study.uncertain_variances(c, **drawn),
        "leave-one-out": study.leave_one_out(c),
        "budget": study.budget(c),
        "tipping-point": study.tipping_point(c),
        "power": study.power(c),
        "methods": study.methods(c, **drawn),
    }


@pytest.mark.slow
def test_every_kind_of_result_survives(tmp_path):
    c = kc.read(FILES / "labels.csv", dof=5, unit="days", exclude="中国计量院")
    for name, result in every_kind(c, 2**128 - 1).items():
        result.attrs |= {"one": ["item"], "absent": None, "flag": True}
        kc.save(result, tmp_path / "ü.nc")
        loaded = kc.load(tmp_path / "ü.nc")
        xr.testing.assert_identical(loaded, result)
        assert loaded.attrs == result.attrs, name
        assert [v.dtype for v in loaded.variables.values()] == [
            result[n].dtype for n in loaded.variables
        ]
        with xr.open_dataset(tmp_path / "ü.nc") as plain:
            assert plain.attrs["format_version"] == 3


@pytest.mark.parametrize(
    "make",
    [
        lambda: case("loops", exclude="Lab07", dark=3.0).scaled(random=2),
        lambda: case("ccqm-k30", weights={"PTB": 1, "NIM": 2}),
        lambda: comparison(
            {
                "participant": list("AAB"),
                "value": [1, 2, 4],
                "dof": [np.inf, None, 3],
                "date": ["2020-01-01", "2021-01-01", "2020-05-01"],
            },
            random_covariance=np.eye(3) + 0.1,
            drift="common",
        ),
    ],
)
def test_a_result_carries_its_comparison(tmp_path, make):
    fit = kc.fit(make())
    kc.save(fit, tmp_path / "fit.nc")
    xr.testing.assert_identical(kc.fit(kc.read(tmp_path / "fit.nc")), fit)


@pytest.mark.parametrize(
    "failure", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()]
)
def test_a_failed_write_leaves_the_old_file_whole(tmp_path, monkeypatch, failure):
    def fail(_):
        raise failure

    kc.save(kc.fit(case("ccqm-k25")), tmp_path / "fit.nc")
    before = (tmp_path / "fit.nc").read_bytes()
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises((kc.InputError, KeyboardInterrupt)):
        kc.save(kc.fit(case("sir")), tmp_path / "fit.nc")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


@pytest.mark.parametrize("share", [0, 0.01, 0.3, 0.7, 0.999])
def test_a_disk_that_fills_during_a_write_leaves_the_old_file_whole(tmp_path, share):
    resource = pytest.importorskip("resource")
    fit, path = kc.fit(case("sir")), tmp_path / "fit.nc"
    kc.save(fit, path)
    before, limits = path.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (int(share * len(before)), limits[1]))
    try:
        with pytest.raises(kc.InputError) as raised:
            kc.save(fit, path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [each.code for each in kc.findings(raised.value)] == ["cannot-write"]
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [before]
    kc.save(fit, path)
    xr.testing.assert_identical(kc.load(path), fit)


def test_files_that_are_not_ours_to_read(tmp_path, write):
    fit = kc.fit(case("ccqm-k25"))
    kc.save(fit.assign_attrs(format_version=4), tmp_path / "new.nc")
    xr.Dataset({"x": 1}).to_netcdf(tmp_path / "foreign.nc", engine="h5netcdf")
    cut = write((tmp_path / "new.nc").read_bytes()[:9000], "cut.nc")
    for path, code, facts in (
        (tmp_path / "new.nc", "newer-format", {"version": 4, "newest": 3}),
        (tmp_path / "foreign.nc", "foreign-netcdf", {}),
        (cut, "damaged-result", {}),
        (write("text", "text.nc"), "damaged-result", {}),
    ):
        for function in (kc.load, kc.read):
            with refused(code, file=path.name, **facts):
                function(path)


def stored_files(*folders):
    return [
        pytest.param(
            path,
            id=path.relative_to(DATA).as_posix(),
            marks=[pytest.mark.sampler] if path.stem == "posterior" else [],
        )
        for folder in folders
        for path in sorted(folder.rglob("*.nc"))
    ]


def comparisons_in(path):
    """Return a file's comparisons, without the warnings that they were stored with."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return kc.read_all(path)


def for_each_measurand(attrs, name):
    """Return what an attribute of JSON holds, as a list with one entry for each measurand."""
    content = json.loads(attrs[name])
    return list(content.values()) if "measurands" in attrs else [content]


@pytest.mark.parametrize("path", stored_files(VERSION_1, VERSION_2))
def test_a_file_of_an_earlier_format_opens_whole(path):
    result = kc.load(path)
    with xr.open_dataset(path) as root:
        attrs = dict(root.attrs)
    for name in json.loads(attrs.pop("json_attributes")):
        attrs[name] = json.loads(attrs[name])
    groups = attrs.pop("groups", [])
    assert {name: result.attrs[name] for name in attrs} == attrs
    for group in groups or [None]:
        loaded = posteriors.group(result, group) if group else result
        with xr.open_dataset(path, group=group) as plain:
            assert set(loaded.variables) == set(plain.variables)
            for name, variable in plain.variables.items():
                assert loaded[name].dims == variable.dims
                np.testing.assert_array_equal(loaded[name], variable)


@pytest.mark.parametrize("path", stored_files(VERSION_1, VERSION_2))
def test_every_stored_sentence_is_a_finding(path):
    result = kc.load(path)
    findings, names = kc.findings(result), result.attrs.get("measurands", [])
    notes = {finding.message for finding in findings if finding.level != "answer"}
    assert len(notes) == len(result.attrs["notes"])
    answered = " ".join(finding.message for finding in findings if finding.level == "answer")
    for line in result.attrs.get("verdict", "").splitlines():
        for name in names:
            line = line.removeprefix(f"{name}: ")
        assert line.endswith("?") or line in answered
    assert {name for finding in findings for name in finding.places("measurand")} == set(names)


@pytest.mark.parametrize("path", stored_files(VERSION_1, VERSION_2))
def test_a_file_of_an_earlier_format_gives_its_comparison(path):
    attrs, comparisons = kc.load(path).attrs, comparisons_in(path).values()
    tables, settings = (for_each_measurand(attrs, name) for name in ("input_table", "settings"))
    for c, table, stored in zip(comparisons, tables, settings, strict=True):
        again = kc.fit(c).attrs
        assert json.loads(again["settings"]).items() >= stored.items()
        columns = json.loads(again["input_table"])["columns"]
        for name in ("participant", "value"):
            assert columns[name] == table["columns"][name]


@pytest.mark.parametrize(
    "path",
    [
        *sorted(VERSION_1.glob("*.nc")),
        *(VERSION_2 / f"{name}.nc" for name in ("validation", "rehearsal", "posterior", "sweep")),
    ],
    ids=lambda path: path.relative_to(DATA).as_posix(),
)
def test_the_stored_table_has_the_weighted_mean_of_its_source(path):
    c = next(iter(comparisons_in(path).values()))
    weights = np.array([0.3, 0.25, 0.6]) ** -2
    assert kc.fit(c)["reference_value"].item() == pytest.approx(
        np.average([-1.25, 0.4, -0.15], weights=weights)
    )


def repeated(path):
    """Return a stored result's analysis, made anew from its own comparison and options."""
    attrs, comparisons, study = kc.load(path).attrs, comparisons_in(path), kc.sensitivity
    c, options = next(iter(comparisons.values())), for_each_measurand(attrs, "options")[0]
    if "measurands" in attrs:
        c = comparisons
    drawn = {"draws": 50, "seed": 1}
    analyses = {
        "fit": lambda: kc.fit(c, **options),
        "exact posterior": lambda: kc.exact_posterior(c, **options),
        "sweep": lambda: study.sweep(c, **options),
        "correlation sweep": lambda: study.sweep_correlation(c, **options),
        "leave one out": lambda: study.leave_one_out(c, **options),
        "budget": lambda: study.budget(c),
        "tipping point": lambda: study.tipping_point(c),
        "power": lambda: study.power(c),
        "validation": lambda: kc.validate(c, **drawn),
        "rehearsal": lambda: kc.rehearse(c, **drawn),
        "uncertain variances": lambda: study.uncertain_variances(c, **drawn),
        "advice": lambda: kc.advise(c, draws=2, seed=1),
        # A link's check makes it anew from the tables that it carries.
        "link": lambda: kc.validate(kc.load(path), **drawn),
        "link validation": lambda: kc.validate(kc.load(path), **drawn),
    }
    return analyses[attrs["kind"]]()


NOT_DRAWN = {
    "validation": "estimate_analytic u_analytic covariance_analytic chi2_consistency p_consistency",
    "rehearsal": "estimate u_quoted observed_tau tau_lower tau_upper",
    "uncertain variances": "u effective_dof",
    "advice": "p_homogeneity p_normality",
    "link validation": "doe u_doe bilateral u_bilateral covariance_doe chi2_link",
}
"""For the kinds that draw, the variables that depend on no draw."""
DRAWN = ("posterior", "simulation", "covariance-comparison", "median", "methods", "sensitivity")
"""The files whose numbers another version may draw differently."""


@pytest.mark.parametrize(
    "path", [p for p in stored_files(VERSION_1, VERSION_2) if p.values[0].stem not in DRAWN]
)
def test_a_stored_analysis_gives_its_numbers_again(path):
    stored, again = kc.load(path), repeated(path)
    # An exact posterior's quantiles are found numerically. Those of format 1 differ by 1e-7.
    tolerance = 1e-6 if stored.attrs["kind"] == "exact posterior" else 1e-10
    for name in NOT_DRAWN.get(stored.attrs["kind"], "").split() or stored.data_vars:
        numbers = again[name].reset_coords(drop=True)
        xr.testing.assert_allclose(numbers, stored[name], rtol=tolerance, atol=tolerance)


def answers(result):
    return {f.code: f.data.get("answer") for f in kc.findings(result) if f.level == "answer"}


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("validation", {"agreement": "no", "interval": "no", "calculation": "yes"}),
        ("rehearsal", {"interval": "no"}),
        ("advice", dict.fromkeys(["decision-tree", "recommendation", "timing"])),
    ],
)
def test_stored_answers_have_their_codes(name, expected):
    assert answers(kc.load(VERSION_2 / f"{name}.nc")) == expected


def test_each_stored_measurand_keeps_its_own_findings():
    """Both have a column that was not used. Only Pb disagrees, and has a scatter above its u."""
    stored = kc.load(VERSION_2 / "validated-measurands.nc")
    cd, pb = (stored.sel(measurand=name) for name in ("Cd", "Pb"))
    assert answers(cd) == {"agreement": "yes", "interval": "doubt", "calculation": "yes"}
    assert answers(pb) == {"agreement": "no", "interval": "no", "calculation": "yes"}
    levels = [(f.where["measurand"], f.level) for f in kc.findings(stored) if f.level != "answer"]
    assert levels == [("Cd", "note"), ("Pb", "note"), ("Pb", "warning")]


def test_the_warning_of_a_stored_measurand_is_given_again():
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        comparisons = kc.read_all(VERSION_2 / "validated-measurands.nc")
    (warning,) = (f for f in kc.findings(comparisons) if f.level == "warning")
    assert (warning.where["measurand"], len(caught)) == ("Pb", 1)


def test_a_stored_selection_stays_one():
    """The subset left out A, and D was excluded by hand."""
    c = kc.read(path := VERSION_2 / "selected.nc")
    assert c.excluded == ("A", "D")
    stored, again = (json.loads(fit.attrs["input_table"]) for fit in (kc.load(path), kc.fit(c)))
    assert again["selection"] == stored["selection"]


def test_there_is_a_version_1_file_of_every_kind():
    kinds = {*every_kind(kc.read(FILES / "one.csv"), 1), "posterior", "sensitivity"}
    assert kinds == {path.stem for path in VERSION_1.glob("*.nc")}


def test_a_path_may_start_at_the_home_folder(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    kc.save(fit := kc.fit(case("cct-k7")), tmp_path / "fit.nc")
    xr.testing.assert_identical(kc.load("~/fit.nc"), fit)


def test_columns_that_version_1_did_not_use_stay_unused():
    """Its table has sd, n, use_for_doe, and u_lamp / %. Never write it again."""
    path = VERSION_1 / "unused-columns" / "fit.nc"
    stored, c = kc.load(path), kc.read(path)
    xr.testing.assert_allclose(
        kc.fit(c)[["estimate", "covariance"]], stored[["estimate", "covariance"]]
    )
    assert c.table["sd (unused)"].tolist() == [0.2, 0.2, 0.1]
    with refused("unconverted-component", option="shared"):
        c.replace(shared={"u_lamp": "row"})


@pytest.mark.parametrize("name", ["fit", "link", "published-link"])
def test_version_2_results_pass_their_validation(name):
    """The fit has every option that version 2 added, and the link is a chain."""
    stored = kc.load(path := VERSION_2 / f"{name}.nc")
    judged = (
        {"comparison": kc.read(path), "fit": stored} if name == "fit" else {"comparison": stored}
    )
    assert kc.validate(**judged, draws=200, seed=1)["passed"].all()


@pytest.mark.parametrize("chosen", ["b", ["c", "b"]])
def test_a_saved_selection_of_measurands_is_read_as_those_alone(chosen, tmp_path, run):
    each = {name: single([k, k + 1, k + 5], 1.0) for k, name in enumerate("abc")}
    kc.save(kc.fit(each).sel(measurand=chosen), path := tmp_path / "part.nc")
    assert set(kc.read_all(path)) == set(chosen)
    assert run("validate", path, "--draws", 500, "--seed", 1)[0] == 0


def test_numbers_without_their_measurand_are_not_taken_for_every_measurand(tmp_path, run):
    each = {name: single([k, k + 1, k + 5], 1.0) for k, name in enumerate("abc")}
    unlabelled = kc.fit(each).sel(measurand="b", drop=True)
    with refused("measurand-label-dropped", measurands=["a", "b", "c"]):
        evaluations_of(unlabelled)
    kc.save(unlabelled, path := tmp_path / "part.nc")
    assert run("validate", path, "--draws", 500, "--seed", 1)[0] == 2
    assert run("validate", path, "--measurand", "b", "--draws", 500, "--seed", 1)[0] == 0
