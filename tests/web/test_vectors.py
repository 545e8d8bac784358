"""Vectors on the page."""

import pytest
from numpy.testing import assert_allclose

import kcbayes as kc
from tests.cases import DATA, EXAMPLES
from tests.web.working import page_of_stored

REFLECTION, BERKEY = EXAMPLES / "reflection.csv", DATA / "berkey.csv"
OF_BERKEY = {"vector": "part", "vector_correlations": DATA / "berkey-correlations.csv"}


def test_the_overview_has_the_magnitudes_and_one_measurand_its_ellipses(page):
    work = page(REFLECTION, vector="complex")
    assert "The length |D| of each DoE" in work.markup()
    assert "Each DoE with its 95 % ellipse" in work.markup(measurand="18")
    assert "95 % radius in brackets" in work.markup(measurand="18", part="bilateral")


@pytest.mark.parametrize("part", ["budget", "supported", "scores"])
def test_a_part_that_does_not_extend_says_so(page, part):
    assert "not available for a vector measurand" in page(BERKEY, **OF_BERKEY).markup(part=part)


def test_an_edited_correlation_is_used_and_goes_into_the_protocol(page):
    work = page(BERKEY, **OF_BERKEY)
    assert_allclose(work.fit["chi2_consistency"], 128.2267, atol=5e-5)
    work.edit(["set", 2, 3, [["0"]] * 5], role="vector_correlations")
    assert_allclose(work.fit["reference_covariance"][0, 0, 1], 0, atol=1e-18)
    assert "vector_correlations" in work.save("protocol").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("table", "options"),
    [(REFLECTION, {"vector": "complex"}), (BERKEY, OF_BERKEY | {"dark": "reml"})],
)
def test_a_stored_fit_opens_as_a_work_with_its_numbers(table, options, tmp_path):
    kc.save(fit := kc.fit(kc.read_all(table, **options)), path := tmp_path / "fit.nc")
    work, warnings = page_of_stored(tmp_path, path)
    assert not warnings
    assert_allclose(work.fit["chi2_doe"].squeeze(), fit["chi2_doe"].squeeze(), rtol=1e-10)
