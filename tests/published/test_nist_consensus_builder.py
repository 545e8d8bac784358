"""The hierarchical Bayesian examples in the NIST Consensus Builder's manual.

Its figures come from a sampler too, so they are given one unit of their last digit.
"""

import arviz as az
import numpy as np
import pytest

import kcbayes as kc
from tests.cases import case


def test_cct_k7_by_quadrature():
    exact = kc.exact_posterior(case("cct-k7"))
    names = (
        "reference_value",
        "u_reference_value",
        "reference_value_lower",
        "reference_value_upper",
    )
    found = [exact[name].item() for name in names]
    assert found == pytest.approx([24, 14, -4, 52], abs=1)
    # An independent quadrature gave more digits.
    assert found[:2] == pytest.approx([23.982005, 14.423171], abs=5e-7)
    assert found[2:] == pytest.approx([-4.996, 51.892], abs=5e-4)
    assert exact["tau"].item() == pytest.approx(43.50699, abs=5e-6)


@pytest.mark.sampler
@pytest.mark.parametrize(
    ("name", "variances", "published", "last_digit"),
    [
        ("ccqm-k25", "uncertain", (33.6, 0.79, 32.0, 35.2, 1.68), (0.1, 0.01, 0.1, 0.1, 0.01)),
        ("cct-k7", "known", (24, 14, -4, 52), (1, 1, 1, 1)),
    ],
)
def test_by_sampling(name, variances, published, last_digit):
    post = kc.sample_posterior(case(name), effects="normal", variances=variances, seed=1)
    assert post.attrs["r_hat"] < 1.01
    assert post.attrs["divergences"] == 0
    x, tau = post.posterior["reference_value"].values[..., 0], post.posterior["tau"].values
    found = [
        (x.mean(), az.mcse(x, method="mean")),
        (x.std(), az.mcse((x - x.mean()) ** 2, method="mean") / (2 * x.std())),
        *((np.quantile(x, p), az.mcse(x, method="quantile", prob=p)) for p in (0.025, 0.975)),
        (tau.mean(), az.mcse(tau, method="mean")),
    ]
    for (value, error), figure, unit in zip(found, published, last_digit, strict=False):
        assert value == pytest.approx(figure, abs=unit + 4 * np.squeeze(error))
