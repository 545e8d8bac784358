"""Methods that an installed package offers by name."""

import json
import sys

import numpy as np
import pytest

import kcbayes as kc
from kcbayes.model import own_method
from kcbayes.web.controls import Controls
from tests.cases import EXAMPLES, case, refused, single

K25 = EXAMPLES / "ccqm-k25.csv"
X, U = (case("ccqm-k25").table[name].to_numpy() for name in ("value", "u"))
MODULE = """
import kcbayes as kc

def _mean(x, u, dof, rng):
    return x.mean(axis=-1), u.mean(axis=-1)

mean = kc.Method(_mean, vectorized=True)

def by_u(x, u):
    return 1 / u

def below(x, u):
    return x < 35
"""
OFFERS = {"Plain": "mean", "by-u": "by_u", "below": "below", "median": "mean", "gone": "nothing"}


@pytest.fixture
def install(tmp_path, monkeypatch):
    def install(package, offers):
        (info := tmp_path / f"{package}-1.0.dist-info").mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.0\n")
        lines = [f"{name} = offered:{target}" for name, target in offers.items()]
        (info / "entry_points.txt").write_text("\n".join(["[kcbayes.methods]", *lines]))
        (tmp_path / "offered.py").write_text(MODULE)
        monkeypatch.syspath_prepend(tmp_path)
        own_method._entries.cache_clear()

    install("ours", OFFERS)
    yield install
    sys.modules.pop("offered", None)
    own_method._entries.cache_clear()


@pytest.mark.parametrize(
    ("flag", "name", "expected"),
    [
        ("--estimator", "PLAIN", X.mean()),
        ("--weights", "by-u", np.average(X, weights=1 / U)),
        ("--select", "below", np.average(X[X < 35], weights=U[X < 35] ** -2)),
    ],
)
def test_a_flag_chooses_one_and_its_stored_result_is_fitted_again(
    install, run, tmp_path, flag, name, expected
):
    path = tmp_path / "fit.nc"
    assert run("fit", K25, flag, name, "--output", path)[0] == 0
    for result in (kc.load(path), kc.fit(kc.read(path))):
        assert result.reference_value.item() == pytest.approx(expected)


def test_a_stored_result_opens_without_the_package(install, tmp_path):
    kc.save(kc.fit(case("ccqm-k25", estimator="plain")), path := tmp_path / "fit.nc")
    (tmp_path / "ours-1.0.dist-info" / "entry_points.txt").unlink()
    install("another", {"plain": "mean"})
    with refused("function-not-stored", name="Plain", package="ours"):
        kc.fit(kc.read(path))


def test_a_stored_function_is_not_taken_for_an_installed_one_of_its_name(install, tmp_path):
    kc.save(kc.fit(single([1, 2], 1.0, weights=kc.Method(np.hypot, "by-u"))), tmp_path / "fit.nc")
    with refused("function-not-stored", package=None):
        kc.fit(kc.read(tmp_path / "fit.nc"))


@pytest.mark.parametrize(
    "named",
    ['"this:d"', '"this.d"', '{function = "d", package = "this"}'],
)
def test_a_protocol_cannot_name_code(install, run, write, named):
    assert run("fit", K25, "--config", write(f"select = {named}", "p.toml"), "--csv")[0] == 2
    assert "this" not in sys.modules


def test_our_own_names_come_first(install):
    assert case("ccqm-k25", estimator="median").settings.functions == {}


def test_a_name_that_cannot_be_settled_is_refused(install):
    with refused("method-not-loaded", name="gone"):
        case("ccqm-k25", estimator="gone")
    install("theirs", {"plain": "mean", "A": "by_u"})
    with refused("method-offered-twice", packages=["ours", "theirs"]):
        case("ccqm-k25", estimator="plain")
    with refused("method-or-participant"):
        single([1, 2], 1.0, weights="A")


def test_the_page_lists_each_where_it_can_serve(install):
    controls = Controls({}, {})
    estimators = controls["estimator"].option.choices
    assert (estimators[-1], estimators.count("median")) == ("Plain", 1)
    assert controls["select"].option.choices[-3:] == ("birge", "below", "by-u")


def test_advice_recommends_one_by_its_name(install):
    advice = kc.advise(single([1, 1.1, 0.9], 1.0), candidates="plain", draws=400, seed=1)
    assert json.loads(advice.attrs["protocol"]) == {"estimator": "Plain"}
