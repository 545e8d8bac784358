import errno
import os

import numpy as np
import pytest
import xarray as xr

import kcbayes as kc
from kcbayes.results import posteriors
from tests.cases import DATA, FILES, case, comparison

VERSION_1 = DATA / "format-1"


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


def test_files_that_are_not_ours_to_read(tmp_path, write):
    fit = kc.fit(case("ccqm-k25"))
    kc.save(fit.assign_attrs(format_version=4), tmp_path / "new.nc")
    xr.Dataset({"x": 1}).to_netcdf(tmp_path / "foreign.nc", engine="h5netcdf")
    cut = write((tmp_path / "new.nc").read_bytes()[:9000], "cut.nc")
    for path, message in (
        (tmp_path / "new.nc", "Upgrade"),
        (tmp_path / "foreign.nc", "no result of kcbayes"),
        (cut, "truncated"),
        (write("text", "text.nc"), "no result of kcbayes"),
    ):
        for function in (kc.load, kc.read):
            with pytest.raises(kc.InputError, match=message):
                function(path)


@pytest.mark.filterwarnings("ignore:this is only the regional")
@pytest.mark.parametrize(
    "path",
    [
        pytest.param(p, id=p.stem, marks=[pytest.mark.sampler] * (p.stem == "posterior"))
        for p in sorted(VERSION_1.glob("*.nc"))
    ],
)
def test_version_1_files_open_whole(path):
    """Each was written from files/one.csv when its kind was new. Never write them again."""
    result = kc.load(path)
    stored = posteriors.group(result, "posterior") if path.stem == "posterior" else result
    with xr.open_dataset(path, group="posterior" if path.stem == "posterior" else None) as plain:
        for name, variable in plain.items():
            np.testing.assert_array_equal(stored[name], variable)
    assert isinstance(result.attrs["notes"], list)
    c = next(iter(kc.read_all(path).values()))
    weights = np.array([0.3, 0.25, 0.6]) ** -2
    assert kc.fit(c)["reference_value"].item() == pytest.approx(
        np.average([-1.25, 0.4, -0.15], weights=weights)
    )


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
    with pytest.raises(kc.InputError, match="when the file is read"):
        c.replace(shared={"u_lamp": "row"})


@pytest.mark.parametrize("name", ["fit", "link"])
def test_version_2_files_open_whole(name):
    """The fit has every option that version 2 added; the link is a chain. Never rewrite them."""
    stored = kc.load(path := DATA / "format-2" / f"{name}.nc")
    judged = (
        {"comparison": kc.read(path), "fit": stored} if name == "fit" else {"comparison": stored}
    )
    assert kc.validate(**judged, draws=200, seed=1)["passed"].all()
