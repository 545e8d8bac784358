"""The posteriors of a mapping of measurands are those of each one's own call."""

import numpy as np
import pytest
import xarray as xr

import kcbayes as kc
from kcbayes.bayes.diagnostics import Diagnostics
from kcbayes.results import posteriors
from tests.cases import comparison, finding, found, refused, single

TABLE = """measurand,lab,value,u,dof
Pb,A,10.1,0.1,5
Pb,B,10.4,0.2,6
Pb,C,9.7,0.15,7
Pb,D,10.9,0.3,8
Cd,D,3.1,0.1,5
Cd,B,3.4,0.2,9
Cd,E,2.7,0.15,4
Cd,A,3.0,0.1,12"""
REPEATED = {"participant": list("AABC"), "value": [1.0, 1.4, 2, 0.5], "u": 0.3, "dof": 6}


@pytest.fixture
def metals(write):
    return kc.read_all(write(TABLE))


def assert_is_part(joint, name, own):
    part = joint.sel(measurand=name, drop=True)
    for variable in joint.keys() & own.keys():
        expected = own[variable]
        xr.testing.assert_equal(part[variable].sel(expected.indexes), expected)


def test_each_exact_posterior_is_that_of_its_own_call(metals):
    joint = kc.exact_posterior(metals, priors={"tau": 0.5})
    for name, c in metals.items():
        own = kc.exact_posterior(c, priors={"tau": 0.5})
        assert set(joint) == set(own)
        assert_is_part(joint, name, own)
    assert np.isnan(joint["doe"].sel(measurand="Pb", participant="E"))
    assert [f.where["measurand"] for f in found(joint, "shrunk-doe")] == ["Pb", "Cd"]


@pytest.mark.sampler
def test_each_sampled_posterior_is_that_of_its_own_call_with_the_one_seed(metals, tmp_path):
    options = {"effects": "normal", "variances": "uncertain"}
    joint = kc.sample_posterior(metals, **options)
    draws = posteriors.group(joint, "posterior")
    assert set(draws) == {"reference_value", "doe", "doe_unshrunk", "tau", "sigma_random"}
    assert draws["doe"].dims == ("chain", "draw", "measurand", "participant")
    for name, c in metals.items():
        own = kc.sample_posterior(c, seed=joint.attrs["seed"], **options)
        assert_is_part(draws, name, posteriors.group(own, "posterior"))
    kc.save(joint, tmp_path / "joint.nc")
    assert kc.findings(kc.load(tmp_path / "joint.nc")) == kc.findings(joint)


@pytest.mark.sampler
def test_the_command_stores_the_same_joint_posterior(metals, write, run, tmp_path):
    assert run("bayes", write(TABLE), "--seed", 1, "-o", tmp_path / "joint.nc")[0] == 0
    stored, joint = kc.load(tmp_path / "joint.nc"), kc.sample_posterior(metals, seed=1)
    for name, group in posteriors.groups(stored).items():
        xr.testing.assert_equal(posteriors.group(joint, name), group)


@pytest.mark.sampler
def test_a_mapping_of_one_has_the_dimension_too(metals):
    one = {"Cd": metals["Cd"]}
    assert kc.exact_posterior(one).sizes["measurand"] == 1
    assert kc.sample_posterior(one, seed=1).posterior.sizes["measurand"] == 1


@pytest.mark.sampler
@pytest.mark.parametrize("effects", ["fixed", "normal"])
def test_progress_is_over_all_the_measurands(metals, effects):
    shares = []
    kc.sample_posterior(
        metals, effects=effects, seed=1, progress=lambda done, total: shares.append(done / total)
    )
    assert shares == sorted(set(shares))
    assert 0.5 in shares
    assert shares[-1] == 1


@pytest.mark.sampler
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("order", [["once", "twice"], ["twice", "once"]])
def test_sigmas_keep_their_labels_where_only_one_measurand_has_repeats(order):
    tables = {"once": single([1, 2, 3], [0.1, 0.5, 2], dof=5), "twice": comparison(REPEATED)}
    options = {"variances": "uncertain", "draws": 20, "tune": 5, "seed": 1}
    joint = kc.sample_posterior({name: tables[name] for name in order}, **options)
    for name, labels in {"once": list("ABC"), "twice": ["A (1)", "A (2)", "B", "C"]}.items():
        np.testing.assert_array_equal(
            joint.posterior["sigma_random"].sel(measurand=name, random_group=labels),
            kc.sample_posterior(tables[name], **options).posterior["sigma_random"],
        )


@pytest.mark.sampler
def test_one_poor_run_makes_the_joint_posterior_poor(metals, monkeypatch):
    runs = iter(Diagnostics(1.0, size, 0, 4) for size in (5000.0, 50.0))  # Pb, and then Cd
    monkeypatch.setattr("kcbayes.bayes.sampling.diagnose", lambda *_: next(runs))
    with pytest.warns(UserWarning, match="^Cd: "):
        joint = kc.sample_posterior(metals, seed=1)
    assert (joint.attrs["converged"], joint.attrs["effective_sample_size"]) == (False, 50)
    answers = {f.where["measurand"]: f.data["answer"] for f in found(joint, "convergence")}
    assert answers == {"Pb": "yes", "Cd": "no"}
    assert finding(joint, "poor-run").where == {"measurand": "Cd"}


@pytest.mark.parametrize("function", [kc.exact_posterior, kc.sample_posterior])
def test_an_error_names_its_measurand_unless_it_is_of_an_option(metals, function):
    with refused("dark-with-random-effects", measurand="Pb"):
        function(metals | {"Pb": metals["Pb"].replace(dark=0.1)}, effects="normal")
    with refused("unknown-choice", option="effects") as caught:
        function(metals, effects="cauchy")
    assert "measurand" not in finding(caught.value, "unknown-choice").where
