"""The quadrature's nodes and the ends of a mixture, against closed forms."""

import numpy as np
import pytest
from scipy import optimize, stats

from kcbayes.bayes.nodes import Nodes, between
from kcbayes.bayes.summary import mixture_ends


def test_nodes_that_thin_out_integrate_a_long_tail():
    nodes = Nodes.walk(-1e4, 1e4, lambda x: 0.2 * np.hypot(1, x))
    assert len(nodes.at) < 110
    assert nodes.spacing @ stats.t.pdf(nodes.at, 5) == pytest.approx(1, rel=1e-6)
    assert nodes.spacing @ (nodes.at**2 * stats.t.pdf(nodes.at, 5)) == pytest.approx(5 / 3, 1e-6)


def test_the_steps_may_grow_where_the_integrand_is_a_power_of_the_spread():
    nodes = Nodes.of_a_spread(1e-9, 30, 0.05, lambda _: 0.2)
    tau = np.exp(nodes.at)
    assert len(tau) < np.log(30 / 1e-9) / 0.2 / 2
    assert nodes.spacing @ (tau * stats.halfnorm.pdf(tau)) == pytest.approx(1, rel=1e-6)


def test_a_polynomial_is_exact_between_uneven_nodes():
    rng = np.random.default_rng(1)
    nodes, places = np.cumsum(rng.uniform(0.05, 0.15, 20)), rng.uniform(0.2, 1.5, 50)
    polynomial = np.polynomial.Polynomial(rng.normal(size=8))
    np.testing.assert_allclose(between(nodes, polynomial(nodes), places), polynomial(places))


@pytest.mark.parametrize("seed", range(10))
def test_the_ends_of_a_mixture_with_far_and_narrow_parts(seed):
    rng = np.random.default_rng(seed)
    weight = rng.dirichlet(np.full(6, 0.5))
    mean, sd = 10 * rng.standard_t(2, 6), 10 ** rng.uniform(-2, 2, 6)

    def beyond(x, p):
        return weight @ stats.norm.cdf(x, mean, sd) - p

    ends = mixture_ends(weight, mean[:, None], sd[:, None] ** 2)[:, 0]
    expected = [optimize.brentq(beyond, -1e5, 1e5, args=(p,)) for p in (0.025, 0.975)]
    np.testing.assert_allclose(ends, expected, atol=1e-6 * np.ptp(expected))
