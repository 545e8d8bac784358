"""The normal numbers that ``kc.simulate`` makes in single precision."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from kcbayes.montecarlo.draws import fill, fill_quickly
from kcbayes.montecarlo.running import generator


def drawn(*shape, rng=None):
    out = np.full(shape, np.nan)
    fill_quickly(rng or generator(1), "normal", out)
    return out


def from_uniform(for_radius, for_angle):
    """Return the pairs that some given uniform numbers give, in place of random ones."""
    bits = np.floor(np.asarray(for_angle) * 2**32).astype(np.uint32).view(np.uint64)
    rng = SimpleNamespace(
        random=lambda shape: np.broadcast_to(for_radius, shape),
        bit_generator=SimpleNamespace(random_raw=lambda _: bits),
    )
    return drawn(2, len(for_angle), rng=rng)


@pytest.mark.parametrize("shape", [(1, 1), (1, 7), (2, 1), (3, 5), (6, 4)])
def test_any_shape_is_filled_with_distinct_numbers(shape):
    out = drawn(*shape)
    assert np.isfinite(out).all()
    assert len(np.unique(np.abs(out))) == out.size


def test_each_row_is_normal():
    assert min(stats.kstest(row, "norm").pvalue for row in drawn(3, 100_001)) > 1e-4


def test_numbers_that_share_a_radius_or_a_word_of_the_generator_are_independent():
    z, edges = drawn(2, 400_000), stats.norm.ppf(np.linspace(0, 1, 21))
    for x, y in (z, z[0].reshape(-1, 2).T):
        counts = np.histogram2d(x, y, [edges, edges])[0]
        assert stats.chisquare(counts.ravel()).pvalue > 1e-4


@pytest.mark.slow
def test_the_tails_of_a_hundred_million_numbers():
    rng, limits, batches, size = generator(1), np.array([3, 4, 4.5, 5]), 1000, 100_000
    counts = np.zeros((2, len(limits)))
    for _ in range(batches):
        z = drawn(2, size // 2, rng=rng)
        far = z[np.abs(z) > limits[0]][:, None]
        counts += (far > limits).sum(axis=0), (far < -limits).sum(axis=0)
    law = stats.binom(batches * size, stats.norm.sf(limits))
    assert (law.ppf(1e-5) <= counts).all()
    assert (counts <= law.isf(1e-5)).all()


def test_the_extreme_uniform_numbers_give_0_and_the_far_tail():
    z = from_uniform([0, 2.0**-53, 1 - 2.0**-53, 1 - 2.0**-53], [0, 0, 0, 0.5])
    reach = np.sqrt(2 * 53 * np.log(2))
    np.testing.assert_allclose(z[0], [0, 0, reach, -reach], atol=1e-5)


def test_rounding_changes_no_probability_and_no_moment_by_a_millionth():
    uniform = np.random.default_rng(1).integers(2**32, size=(2, 1_000_000)) / 2**32
    radius, angle = stats.rayleigh.ppf(uniform[0]), 2 * np.pi * uniform[1]
    exact, z = radius * [np.cos(angle), np.sin(angle)], from_uniform(*uniform)
    assert np.abs(z - exact).mean() < 1e-6
    assert np.abs(z**2 - exact**2).mean() < 1e-6
    # A probability changes by those of the radius and of the angle together, at the most.
    of_radius = np.abs(stats.rayleigh.cdf(np.hypot(*z)) - uniform[0]).max()
    of_angle = np.abs(np.angle((z[0] + 1j * z[1]) * np.exp(-1j * angle))).max() / np.pi
    assert of_radius + of_angle < 1e-6


def test_other_laws_keep_double_precision():
    quick, usual = np.empty((2, 3, 50))
    fill_quickly(generator(1), "laplace", quick)
    fill(generator(1), "laplace", usual)
    np.testing.assert_array_equal(quick, usual)
