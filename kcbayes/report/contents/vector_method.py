"""The method for vector measurands, in the words and equations of a report."""

from collections.abc import Mapping

from kcbayes.evaluation.measurand_results import Evaluation
from kcbayes.finding import Finding, merged, note
from kcbayes.model.comparison import Comparison
from kcbayes.report.document import Item
from kcbayes.report.method_text import describe_weights
from kcbayes.report.table import Equation
from kcbayes.wording.phrases import listing

_PLAIN: list[Item] = [
    "The results are evaluated by generalised least squares (Clare et al. 2014), with all the "
    "components together. Participant i reports the vector xᵢ. Its covariance matrix Cᵢ has the "
    "squares of its standard uncertainties on the diagonal, and r times their products elsewhere. "
    "The weights Wᵢ are matrices whose sum is the unit matrix I. The reference value y and its "
    "covariance are",
    Equation("y = Σ Wᵢ xᵢ,   V(y) = Σ Wᵢ Cᵢ Wᵢ′"),
    "The degree of equivalence (DoE) and its covariance are",
    Equation("Dᵢ = xᵢ − y,   Vᵢ = Cᵢ + V(y) − Wᵢ Cᵢ − Cᵢ Wᵢ′"),
]
_GENERAL: list[Item] = [
    "The results are evaluated by generalised least squares (Clare et al. 2014), with all the "
    "components together. The vector that participant i measures on artefact j is",
    Equation("xᵢⱼ = θⱼ + Dᵢ + errors,   with Σ Wᵢ Dᵢ = 0"),
    "θⱼ is the artefact's reference value, and Dᵢ the participant's degree of equivalence (DoE). "
    "The weights Wᵢ are matrices whose sum is the unit matrix. A participant's r holds for each of "
    "its errors, and a systematic error is the same in all its results. All the stated errors are "
    "propagated to the covariance Vᵢ of the DoE.",
]
_TESTS: list[Item] = [
    "Each DoE is tested by",
    Equation("χᵢ² = Dᵢ′ Vᵢ⁻¹ Dᵢ"),
    "with one degree of freedom for each component. The 95 % radius is |Dᵢ| √(c / χᵢ²), where c is "
    "the 95 % point of that χ² distribution: 5.99 for two components, and 7.81 for three. So |Dᵢ| "
    "exceeds the radius exactly if the test fails. The test of consistency is a χ² test that the "
    "DoE of all included participants are equal. The errors are taken as normal, and the "
    "uncertainties as exact. Different participants' errors are taken as independent.",
]


def _choices(c: Comparison) -> list[Finding]:
    """Return a sentence for each choice that a comparison's protocol makes."""
    s, texts = c.settings, [describe_weights(c)]
    if c.excluded:
        texts.append(f"The excluded have the weight 0: {listing(c.excluded, 100)}.")
    if s.dark == "reml":
        texts.append(
            "A dark covariance matrix is added to every participant's, for the scatter that the "
            "stated uncertainties do not explain. It is estimated from the included participants "
            "by restricted maximum likelihood (Viechtbauer 2005), and then taken as exact. A "
            "deviating result enlarges it, so with few participants hardly any DoE can differ "
            "significantly from 0. The test of consistency is made without it."
        )
    elif s.dark:
        texts.append(
            f"The dark uncertainty τ = {f'{s.dark:g} {c.unit}'.strip()} is added to every "
            "component of every participant, without correlation. The test of consistency is made "
            "without it."
        )
    if s.drift:
        whose = "each artefact" if s.drift == "per-artefact" else "all the artefacts"
        date = c.design.reference_date
        texts.append(f"In each component, a linear drift is fitted for {whose}, from {date}.")
    if s.covariates:
        origins = listing(f"{name} (from {origin:g})" for name, origin in s.covariates)
        texts.append(f"In each component, a slope is fitted for {origins}.")
    if "u_transfer" in c.table or "u_round" in c.table or s.shared:
        names = listing(dict.fromkeys(x.name for x in c.sources if x.u.any()))
        texts.append(f"The sources of error are: {names}.")
    if any(found.code == "rows-taken-as-independent" for found in c.findings):
        texts.append(
            "A participant's results with only a combined uncertainty are taken as independent."
        )
    return [note("weights-applied", text) for text in texts]


def vector_method(each: Mapping[str, Evaluation]) -> list[Item]:
    """Return the method of some measurands. A choice that only some have is under their names."""
    comparisons = {name: e.comparison for name, e in each.items()}
    is_plain = all(
        c.design.is_plain_mean and c.listed.rows == len(c.stacked.participants) == e.fit["doe"].size
        for c, e in zip(comparisons.values(), each.values(), strict=True)
    )
    choices = merged({name: _choices(c) for name, c in comparisons.items()}, most=12)
    return [*(_PLAIN if is_plain else _GENERAL), *(x.message for x in choices), *_TESTS]
