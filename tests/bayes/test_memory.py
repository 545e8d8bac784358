"""A large posterior is made a few draws at a time."""

import tracemalloc

import numpy as np
import pytest
import xarray as xr

import kcbayes as kc
from kcbayes import arrays
from kcbayes.results import posteriors
from tests.cases import case, comparison

pytestmark = pytest.mark.sampler


def test_the_size_of_the_parts_changes_no_draw(monkeypatch):
    options = {"effects": "laplace", "variances": "uncertain", "draws": 30, "tune": 5, "seed": 1}
    with pytest.warns(UserWarning, match="R-hat"):
        whole = kc.sample_posterior(case("loops", dof=10), **options)
    monkeypatch.setattr(arrays, "CHUNK_ELEMENTS", 5000)
    with pytest.warns(UserWarning, match="R-hat"):
        in_parts = kc.sample_posterior(case("loops", dof=10), **options)
    for name, group in posteriors.groups(whole).items():
        xr.testing.assert_allclose(posteriors.group(in_parts, name), group)
    for figure in ("r_hat", "effective_sample_size"):
        assert in_parts.attrs[figure] == pytest.approx(whole.attrs[figure])


def test_sampling_and_saving_take_little_more_than_the_result(tmp_path):
    who, what = np.indices((30, 20)).reshape(2, -1)
    values = np.random.default_rng(1).normal(size=len(who))
    c = comparison(
        {"participant": who, "artefact": what, "value": values, "u_random": 1, "u_systematic": 1}
    )
    posteriors.arviz()
    tracemalloc.start()
    try:
        post = kc.sample_posterior(c, effects="normal", seed=1)
        kc.save(post, tmp_path / "posterior.nc")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    # The rows' means are held beside the two groups that are made of them, and nothing else is.
    assert peak < 1.75 * sum(group.nbytes for group in posteriors.groups(post).values())
