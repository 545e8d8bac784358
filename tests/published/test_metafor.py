"""Dark uncertainty as R's metafor gives it. Two REML rows are from a second implementation."""

import pytest

import kcbayes as kc
from tests.cases import case, single


@pytest.mark.parametrize(
    ("name", "method", "expected", "decimals"),
    [
        ("ccqm-k25", "dersimonian-laird", (33.6004326, 0.7449979, 1.7114154), 7),
        ("ccqm-k25", "mandel-paule", (33.5853409, 0.6275640, 1.4051849), 7),
        ("ccqm-k25", "reml", (33.588978, 0.651367, 1.467696), 6),
        ("cct-k7", "dersimonian-laird", (22.9325576, 15.2077769, 49.2988498), 7),
        ("cct-k7", "mandel-paule", (26.0052871, 11.8299295, 30.2987432), 7),
        ("cct-k7", "reml", (23.72228, 13.84544, 41.82014), 5),
    ],
)
def test_one_artefact(name, method, expected, decimals):
    fit = kc.fit(case(name, dark=method))
    found = [fit[variable].item() for variable in ("reference_value", "u_reference_value", "tau")]
    assert found == pytest.approx(expected, abs=0.5 * 10**-decimals)


def test_reml_with_seventeen_artefacts():
    assert kc.fit(case("sir", dark="reml"))["tau"].item() == pytest.approx(2.271515, abs=5e-7)


def test_the_trap_for_mandel_paule_iterations():
    c = single([-0.3, 0.6, -0.7, -0.4, 1, 0.5], [0.3, 0.3, 0.8, 1, 0.4, 0.8], dark="mandel-paule")
    fit = kc.fit(c)
    found = fit["reference_value"].item(), fit["u_reference_value"].item(), fit["tau"].item() ** 2
    assert found == pytest.approx((0.2571839, 0.2635408, 0.1619640), abs=5e-8)
