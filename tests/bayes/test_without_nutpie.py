"""PyMC's own sampler stands in for a nutpie that is missing, broken or too old."""

import json
import sys
from types import SimpleNamespace

import pymc as pm
import pytensor
import pytest

import kcbayes as kc
from kcbayes.bayes import nuts
from tests.bayes.test_sampling import assert_mean
from tests.cases import case, finding

pytestmark = pytest.mark.sampler


class Reached(Exception):
    """PyMC's sampler was called. The arguments are its keywords, and the mode of compiling."""


@pytest.fixture
def without_nutpie(monkeypatch):
    monkeypatch.setitem(sys.modules, "nutpie", None)


@pytest.fixture
def stops_at_pymc(monkeypatch):
    def sample(**keywords):
        raise Reached(keywords, pytensor.config.mode)

    monkeypatch.setattr(pm, "sample", sample)


def test_a_pymc_prior_is_sampled_and_the_result_says_by_what(without_nutpie, tmp_path):
    c = case("cct-k7")
    post = kc.sample_posterior(c, priors={"reference_value": pm.Normal.dist(0, 10)}, seed=1)
    value, u = (kc.fit(c)[name].item() for name in ("reference_value", "u_reference_value"))
    kept = 100 / (100 + u**2)
    assert_mean(post.posterior["reference_value"], kept * value)
    assert_mean((post.posterior["reference_value"] - kept * value) ** 2, kept * u**2)
    kc.save(post, tmp_path / "posterior.nc")
    loaded = kc.load(tmp_path / "posterior.nc")
    assert finding(loaded, "nutpie-not-installed").level == "note"
    assert json.loads(loaded.attrs["options"])["sampler"] == "pymc"


@pytest.mark.parametrize("way", ["asked for", "extended", "discrete"])
def test_every_way_to_nutpie_leads_to_pymc_in_this_process(without_nutpie, stops_at_pymc, way):
    c = case("ccqm-k25")
    options = {} if way == "extended" else {"sampler": "nutpie"}
    if way != "asked for":
        with kc.bayes.build_model(c) as options["model"]:
            pm.Bernoulli("own", 0.5) if way == "discrete" else pm.Normal("own")
    with pytest.raises(Reached) as reached:
        kc.sample_posterior(c, **options)
    assert reached.value.args[0]["cores"] == 1


def test_without_a_compiler_the_model_is_not_interpreted(stops_at_pymc):
    pytest.importorskip("numba")
    before = pytensor.config.mode
    with pytensor.config.change_flags(cxx=""), pytest.raises(Reached) as reached:
        kc.sample_posterior(case("ccqm-k25"), sampler="pymc")
    assert (reached.value.args[1], pytensor.config.mode) == ("NUMBA", before)


@pytest.mark.parametrize(
    ("source", "error"),
    [("import a_library_that_is_gone", "ModuleNotFoundError"), ("raise OSError", "OSError")],
)
def test_a_nutpie_that_does_not_load_is_not_called_missing(monkeypatch, write, source, error):
    monkeypatch.syspath_prepend(write(source, "nutpie.py").parent)
    monkeypatch.delitem(sys.modules, "nutpie", raising=False)
    obstacle = nuts._obstacle_to_nutpie()
    assert (obstacle.code, obstacle.data["error"]) == ("nutpie-not-loaded", error)


def test_a_nutpie_that_is_too_old_is_passed_over(monkeypatch):
    pytest.importorskip("numba")
    monkeypatch.setitem(sys.modules, "nutpie", SimpleNamespace(__version__="0.9.2"))
    assert nuts._obstacle_to_nutpie().code == "nutpie-too-old"
    monkeypatch.setitem(sys.modules, "nutpie", SimpleNamespace(__version__="1.0.0rc1"))
    assert nuts._obstacle_to_nutpie() is None
