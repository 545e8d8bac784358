"""The method as applied, in the equations that a metrologist knows.

It has no figure that comes from the results, so measurands with one protocol have one method.
"""

from collections.abc import Iterable

from kcbayes.evaluation.reported_results import are_independent, enter_as_means
from kcbayes.model.comparison import Comparison
from kcbayes.model.labels import BY_ROW
from kcbayes.model.own_method import as_record
from kcbayes.model.settings import CUT_OFF_RULES
from kcbayes.model.table import LABEL_COLUMNS
from kcbayes.report.method_text import (
    TAU_NAMES,
    column_in_words,
    describe_selection,
    estimator_words,
    has_repeats,
    own_function,
)
from kcbayes.report.table import Equation
from kcbayes.wording.phrases import listing
from kcbayes.wording.rounding import typeset, with_unit

Method = list[str | Equation]

_SOURCES = {
    "random": "random (independent for each result)",
    "round": "round (common to a participant's results in one round)",
    "transfer": "transfer (common to a participant's results for one artefact)",
    "systematic": "systematic (common to all of a participant's results)",
    "repeats": "repeats (common to a participant's results for one artefact, so that they count as "
    "one result: their mean has the smallest of their uncertainties)",
    "instability": "instability (one for each visit of an artefact to a participant)",
}
_OF_TAU = {
    "dersimonian-laird": "DerSimonian and Laird 1986",
    "mandel-paule": "Paule and Mandel 1982",
    "reml": "restricted maximum likelihood; Viechtbauer 2005",
}
_SCALE_FACTORS = {
    "birge": "That is the Birge ratio, or 1 if the ratio is smaller.",
    "pdg": "That is √(χ²/(M − 1)), or 1 if this is smaller. Here χ² is about the weighted mean of "
    "all n results, and is summed over the M results with u ≤ 3√n times the u of that mean.",
}
_SHARES = {
    "mean": "wᵢ = 1/n",
    "sample-median": "wᵢ = 1/n",
    "linear-pool": "wᵢ = 1/n",
    "algorithm-a": "wᵢ is 0 for a result that the algorithm clips, and else 1 over the number of "
    "those that it does not clip",
}
"""The estimators whose DoE have the variance of a weighted mean's, with the weights for that."""
_OF_ESTIMATORS = {
    "linear-pool": "Koepke et al. 2017",
    "bootstrap": "Koepke et al. 2017",
    "knapp-hartung": "Knapp and Hartung 2003",
}
_ON_EN = (
    "Expanded uncertainties are U = 2u (k = 2), and En = D / U(D). A result with |En| > 1 differs "
    "from the reference value by more than the expanded uncertainty of that difference."
)
_ON_MARKS = (
    "Some results are marked as giving the DoE, in place of those that enter y and χ². For such a "
    "participant, Dᵢ is the mean x* of the marked results minus y, and its variance is instead "
    "u²(x*) + u²(y) − 2 cov(x*, y), with any τ in x*."
)
_ON_PAIRS = "The bilateral DoE of i and j is Dᵢ − Dⱼ. Its uncertainty allows for their covariance."
_ON_THE_TEST = (
    "The results count as consistent if the probability p of a larger χ² is at least 0.05. The "
    "Birge ratio is √(χ²/ν) (Birge 1932)."
)


def method_items(c: Comparison, any_excluded: bool) -> Method:
    """Return the paragraphs and equations of a comparison's method.

    ``any_excluded`` says whether they must cover excluded participants.
    """
    s = c.settings
    if estimator_words(c).description:
        solution = _estimator(c, any_excluded)
    elif s.reference:
        solution = _given(c)
    elif enter_as_means(c):
        solution = _weighted_mean(c, any_excluded)
    else:
        solution = _least_squares(c, any_excluded)
    opening = " ".join([describe_errors(c), _symbols(c), *_further_options(c), *_allowances(c)])
    items = [
        opening,
        *solution,
        _ON_MARKS if c.has_marks else "",
        _ON_EN,
        *_test(c, any_excluded),
        _selection(c),
    ]
    return [item for item in items if item]


def _has_tau(c: Comparison) -> bool:
    return c.settings.dark is not None or c.settings.estimator == "knapp-hartung"


def _variance(c: Comparison) -> str:
    """Return the variance of a participant's result, as a factor in an equation."""
    return "(uᵢ² + τ²)" if _has_tau(c) else "uᵢ²"


def _symbols(c: Comparison) -> str:
    """Return the sentences that say what x and u are."""
    if not has_repeats(c):
        text = "Participant i has the result xᵢ, with the standard uncertainty uᵢ."
    else:
        text = (
            "Participant i's results have a mean with the weights 1/u², from those components that "
            "are independent for each result. With all the components, that mean has the standard "
            "uncertainty uᵢ."
        )
        if c.design.is_plain_mean:
            text += " It is called xᵢ."
    if c.settings.relative:
        text += (
            " The equations are applied to the natural logarithms of the values, with relative "
            "uncertainties, so the degrees of equivalence are relative."
        )
    return text


def describe_errors(c: Comparison) -> str:
    """Return the sentence on the uncertainty components, each with the results that share it."""
    texts = dict(_SOURCES)
    for column, keys in c.settings.shared:
        labels = listing(x if x in LABEL_COLUMNS else f"“{column_in_words(x)}”" for x in keys)
        by = f"common to results with the same {labels}"
        by = "independent for each result" if keys == BY_ROW else by
        texts[column.removeprefix("u_")] = f"{column.removeprefix('u_').replace('_', ' ')} ({by})"
    if c.settings.random_covariance is not None:
        texts["random"] = "random (with the covariance matrix that was given)"
    elif c.sources[0].correlation is not None:
        texts["random"] = "random (one for each result, with the stated correlations)"
    present = dict.fromkeys(s.name for s in c.sources if s.u.any() or s.kind == "transit")
    present.pop("reference", None)
    if [*present] == ["random"] and texts["random"] == _SOURCES["random"]:
        return "The results are taken as independent."
    if [*present] == ["random"]:
        return "The results are correlated, as this report lists."
    words = [texts[name] for name in present if name != "specific"]
    text = f"The uncertainty {'components are' if len(words) > 1 else 'component is'} "
    text += f"{listing(words, 100)}."
    if "specific" in present:
        text += (
            f" Where a participant's {'relative ' if c.settings.relative else ''}systematic "
            "uncertainty varies, only its smallest is common to all. The rest of the variance is "
            "common to its results for one artefact that have the same uncertainty."
        )
    return text


def _further_options(c: Comparison) -> Iterable[str]:
    """Yield the sentences on how the reported results enter."""
    s = c.settings
    if s.replicates:
        yield "Each series of n readings was reduced to its mean, whose random u is sd / √n."
    if s.coverage_factor:
        yield f"Expanded uncertainties with no k of their own have k = {s.coverage_factor:g}."
    if s.dof:
        yield f"Where no degrees of freedom are stated, {s.dof:g} were assumed."
    if s.correlations:
        pairs = (f"{a} with {b} (r = {typeset(f'{r:g}')})" for a, b, r in s.correlations if r)
        yield (
            f"These participants are correlated: {listing(pairs, 1000)}. That applies to the "
            "systematic uncertainty where one is stated, and otherwise to the whole."
        )
    if s.varying_systematic == "fully-correlated":
        yield "A systematic error is fully correlated, also where its uncertainty varies."
    if s.period:
        yield f"The values are angles with the period {s.period:g}, and were put on one turn."


def _allowances(c: Comparison) -> Iterable[str]:
    """Yield the sentences on what was added to the stated uncertainties."""
    s = c.settings
    if s.instability is not None:
        how = "estimated by restricted maximum likelihood"
        how = how if isinstance(s.instability, str) else "given"
        yield (
            f"The standard deviation of the instability was {how}, and is part of uᵢ. A visit is "
            "the results of one round, or else of one date, or else a single result."
        )
    if _has_tau(c):
        dark = "dersimonian-laird" if s.dark is None else s.dark
        how = "given"
        if isinstance(dark, str) and dark in _OF_TAU:
            how = f"estimated from the included results by {TAU_NAMES[dark]} ({_OF_TAU[dark]})"
        if dark == "mandel-paule-95":
            how = (
                "the least that brings χ² down to its 95 % point, where χ² is about the reference "
                "value, with the variances that the weights use"
            )
        elif isinstance(dark, str) and (s.reference or not are_independent(c) or has_repeats(c)):
            how += ", extended to the differences and the covariances that the χ² below has"
        added = "each participant's variance"
        if has_repeats(c):
            added += ", as an error that is common to all its results"
        yield (
            "A dark uncertainty τ stands for a scatter between the participants that their "
            f"uncertainties do not explain. It was {how}. Its square is added to {added}."
        )
    if s.scale_factor is not None:
        how = _SCALE_FACTORS.get(str(s.scale_factor), "That factor was given.")
        yield f"Except in χ², every uncertainty is multiplied by a scale factor. {how}"


def _weights(c: Comparison) -> tuple[str, str]:
    """Return the formula of the weights, and the sentences that explain it. Either may be empty."""
    s, v = c.settings, _variance(c)
    if "weights" in s.functions:
        return "", f"The weights come from {own_function(as_record(s.weights))}."
    if c.given_weights is not None:
        return "", "The weights were given."
    rule = s.weights if s.has_bias else "minimum-variance"
    if rule == "minimum-variance" and not are_independent(c):
        return "w ∝ C⁻¹1", "These weights give the least variance."
    if rule in CUT_OFF_RULES:
        own = "aᵢ" if rule == "cut-off-own" else f"√{v}" if _has_tau(c) else "uᵢ"
        how = f"is the mean of those {own} that are at or below their median"
        cut_off = f"The cut-off c {how if s.cut_off is None else 'was given'}."
        if rule == "cut-off":
            return f"wᵢ ∝ 1 / max({v.strip('()')}, c²)", cut_off
        formula = f"wᵢ ∝ 1 / (max(aᵢ², c²) + uᵢ² − aᵢ²{' + τ²' if _has_tau(c) else ''})"
        return formula, f"Here aᵢ is uᵢ without any transfer uncertainty or instability. {cut_off}"
    if rule == "power-moderated":
        return f"wᵢ ∝ gᵢ = S^(α − 2) / ({v.strip('()')} + s²)^(α/2)", (
            "This is the power-moderated mean (Pommé and Keightley 2015) of n results, with "
            "α = 2 − 3/n. Here s² is the variance that must be added to each to make χ² = n − 1, "
            "or 0. S² is n times the larger of the variances of the arithmetic mean and of the "
            "weighted mean with s²."
        )
    return "wᵢ = 1/n" if rule == "equal" else f"wᵢ ∝ 1/{v}", ""


def _sum_of_weights(c: Comparison, any_excluded: bool) -> str:
    among = " over the n included participants" if c.settings.weights == "equal" else ""
    excluded = ", and an excluded participant has the weight 0" if any_excluded else ""
    return f"The weights wᵢ add up to 1{among}{excluded}."


def _equation(*parts: str) -> Equation:
    return Equation(",\u2003".join(filter(None, parts)))


def _offset(c: Comparison) -> str:
    return typeset(f"{c.settings.offset:g}")


def _weighted_mean(c: Comparison, any_excluded: bool) -> Method:
    """Return the method for one artefact, on which each participant has one mean result."""
    s, v, (formula, on_weights) = c.settings, _variance(c), _weights(c)
    mean = f"y = Σ wᵢxᵢ − ({_offset(c)})" if s.offset else "y = Σ wᵢxᵢ"
    u_y, u_D = f"u²(y) = Σ wᵢ²{v}", f"u²(Dᵢ) = (1 − 2wᵢ) {v} + u²(y)"
    pairs = f"uᵢ² + uⱼ²{' + 2τ²' if _has_tau(c) else ''}"
    after = []
    if not are_independent(c):
        tau = ", with τ² added to each variance" if _has_tau(c) else ""
        on_weights = f"C is the covariance matrix of the xᵢ{tau}. {on_weights}"
        u_y, u_D = "u²(y) = ΣΣ wᵢwⱼCᵢⱼ", "u²(Dᵢ) = Cᵢᵢ − 2 Σ wⱼCᵢⱼ + u²(y)"
        pairs = "Cᵢᵢ + Cⱼⱼ − 2Cᵢⱼ"
    elif formula == f"wᵢ ∝ 1/{v}":
        u_y = f"1/u²(y) = Σ 1/{v}"
        after.append(
            f"That is {v.strip('()')} − u²(y) for an included participant, and "
            f"{v.strip('()')} + u²(y) for an excluded one."
            if any_excluded
            else ""
        )
        u_D = u_D if any_excluded else f"u²(Dᵢ) = {v.strip('()')} − u²(y)"
    if s.weights == "power-moderated":
        u_y, u_D = "1/u²(y) = Σ gᵢ", f"u²(Dᵢ) = (1 − 2wᵢ) {v} + u²(y)"
    after.append(f"The bilateral DoE of i and j is xᵢ − xⱼ, with the variance {pairs}.")
    if _has_tau(c):
        after.append(
            "The uncertainties without τ keep the weights, and propagate the stated uncertainties "
            "alone: in u²(Dᵢ), τ is 0 and u²(y) is "
            + ("Σ wᵢ²uᵢ²." if are_independent(c) else "found with that C.")
        )
    source = " (Cox 2002)" if _is_usual_mean(c) else ""
    over = " The sums are over the included participants." if any_excluded else ""
    return [
        f"The reference value y is the weighted mean{source}.",
        _equation(mean, formula, u_y),
        f"{_sum_of_weights(c, any_excluded)}{over} {on_weights}".rstrip()
        + " A participant's degree of equivalence (DoE) is",
        _equation("Dᵢ = xᵢ − y", u_D),
        " ".join(filter(None, after)),
    ]


def _terms(c: Comparison) -> tuple[str, str]:
    """Return the model's terms for covariates and drift, and the sentences on them."""
    s, sentences = c.settings, []
    if s.covariates:
        terms = (f"{name} (z₀ = {typeset(f'{origin:g}')})" for name, origin in s.covariates)
        sentences.append(f"A coefficient κ is fitted for each z of {listing(terms)}.")
    if s.drift:
        whose = "that all artefacts share" if s.drift == "common" else "for each artefact"
        sentences.append(
            f"A linear drift κ {whose} is fitted, for which z − z₀ is the time in years from the "
            "date of the reference values."
        )
    return " + Σ κ (z − z₀)" if sentences else "", " ".join(sentences)


def _least_squares(c: Comparison, any_excluded: bool) -> Method:
    """Return the method for any design."""
    s, (terms, on_terms) = c.settings, _terms(c)
    tau = ", with τ² added between all the results of one participant" if _has_tau(c) else ""
    matrices = (
        "In matrices this is x = Xb + e, where b holds the unknowns, and X′ is the transpose of "
        f"the design matrix X. V is the covariance matrix of the errors e{tau}."
    )
    pairs = _ON_PAIRS
    if _has_tau(c):
        pairs += " The uncertainties without τ keep the weights, and leave τ out of V."
    if not s.has_bias:
        return [
            "The participants are taken to have no bias beyond their uncertainties. Participant "
            "i's result for artefact a, whose reference value is yₐ, is",
            _equation(f"xᵢₐ = yₐ{terms} + eᵢₐ"),
            f"{on_terms} {matrices} Generalised least squares on the included results "
            "gives".lstrip(),
            _equation("b = (X′V⁻¹X)⁻¹ X′V⁻¹x", "cov(b) = (X′V⁻¹X)⁻¹"),
            "A participant's degree of equivalence (DoE) Dᵢ is the mean of its differences from "
            "the fitted values, weighted by their random uncertainties. Its uncertainty is "
            f"propagated from V. {pairs}",
        ]
    formula, on_weights = _weights(c)
    if formula.endswith("C⁻¹1"):
        on_weights = f"C is the covariance matrix of the participants' means. {on_weights}"
    on_weights = f"{_sum_of_weights(c, any_excluded)} {on_weights} {on_terms}"
    if any_excluded and not c.design.is_plain_mean:
        on_weights += " The differences between an excluded participant's own results still count."
    if s.weights == "power-moderated" and c.design.is_plain_mean:
        pairs += " The quoted uncertainties follow the power-moderated mean's own formulas."
    data = f"(X′V⁻¹x + ({_offset(c)}) w)" if s.offset else "X′V⁻¹x"
    return [
        "Participant i's result for artefact a is that artefact's reference value yₐ, plus the "
        "participant's degree of equivalence (DoE) Dᵢ, plus an error:",
        _equation(f"xᵢₐ = yₐ + Dᵢ{terms} + eᵢₐ", f"Σ wᵢDᵢ = {_offset(c)}", formula),
        " ".join(on_weights.split()) + f" {matrices} The vector w has the weights in the places "
        "of the Dᵢ, and 0 elsewhere. Generalised least squares (Clare et al. 2014) gives",
        _equation(f"b = P⁻¹{data}", "cov(b) = P⁻¹X′V⁻¹X P⁻¹", "P = X′V⁻¹X + ww′"),
        pairs,
    ]


def _given(c: Comparison) -> Method:
    """Return the method where the reference values do not come from the results."""
    opening = (
        "Each reference value y is given, with its standard uncertainty u(y). It is taken as "
        "independent of the results and of any other reference value."
    )
    pairs = _ON_PAIRS
    if _has_own_artefacts(c):
        pairs = "The bilateral DoE of i and j is Dᵢ − Dⱼ, with the variance u²(Dᵢ) + u²(Dⱼ)."
    if has_repeats(c) or c.design.covariates:
        return [
            f"{opening} {_terms(c)[1]}".rstrip(),
            "A participant's degree of equivalence (DoE) Dᵢ is the mean of its differences from "
            "the reference values, weighted by their random uncertainties. Its uncertainty is "
            f"propagated from all the components. {pairs}",
        ]
    return [
        f"{opening} With the y of its artefact, a participant's degree of equivalence (DoE) is",
        _equation("Dᵢ = xᵢ − y", f"u²(Dᵢ) = {_variance(c).strip('()')} + u²(y)"),
        pairs,
    ]


def _estimator(c: Comparison, any_excluded: bool) -> Method:
    """Return the method of an estimator other than least squares."""
    s, name = c.settings, str(c.settings.estimator)
    is_ours = "estimator" not in s.functions
    is_hierarchical = is_ours and s.has_prior
    opening = f"The reference value y is {estimator_words(c).description}."
    if source := is_ours and _OF_ESTIMATORS.get("bootstrap" if is_hierarchical else name):
        opening += f" See {source}."
    if is_hierarchical and s.tau_scale is not None:
        opening += f" The prior of τ has the scale {s.tau_scale:g}."
    if is_ours and name == "linear-pool":
        opening += " Its mean is y, and its standard deviation is u(y)."
    if s.offset:
        opening += f" The offset {with_unit(_offset(c), c.unit)} is subtracted from y."
    if any_excluded:
        opening += " Excluded participants have no part in y."
    opening = f"{opening} {_terms(c)[1]}".rstrip()
    doe, excluded = "A participant's degree of equivalence (DoE) is", ""
    if any_excluded:
        excluded = " For an excluded participant, wᵢ = 0."
    if is_hierarchical:
        return [
            f"{opening} {doe} its mean difference from the reference value, with",
            _equation("u²(Dᵢ) = σᵢ² + τ² + u²(y)"),
            "Here σᵢ is the true standard deviation that uᵢ estimates, and σᵢ² and τ² are "
            "posterior means. The dark uncertainty τ stands for a scatter between the participants "
            "that their uncertainties do not explain.",
        ]
    if is_ours and name in _SHARES:
        return [
            f"{opening} {doe}",
            _equation("Dᵢ = xᵢ − y", "u²(Dᵢ) = (1 − 2wᵢ) uᵢ² + u²(y)"),
            f"Here {_SHARES[name]}.{excluded} The bilateral DoE of i and j is xᵢ − xⱼ, with the "
            "variance that the stated uncertainties give it.",
        ]
    if is_ours and name == "knapp-hartung":
        return [
            opening,
            *_weighted_mean(c, any_excluded)[1:],
            "The variances with τ are then multiplied by Σ (xᵢ − y)² / (uᵢ² + τ²) / (n − 1) for "
            "the n included results, if that exceeds 1. The 95 % intervals are Student's.",
        ]
    return [f"{opening} {doe} Dᵢ = xᵢ − y. Its uncertainty is found by simulation."]


def _is_usual_mean(c: Comparison) -> bool:
    """Return whether the reference value is the mean with the weights 1/u², and no more."""
    is_plain = not (estimator_words(c).description or c.settings.offset)
    return is_plain and _weights(c)[0] == "wᵢ ∝ 1/uᵢ²"


def _has_own_artefacts(c: Comparison) -> bool:
    """Return whether each participant has one independent result, against a value of its own."""
    is_one_each = c.listed.rows == len(c.participants) == len(c.artefacts)
    return is_one_each and bool(c.settings.reference) and are_independent(c)


def _test(c: Comparison, any_excluded: bool) -> Method:
    """Return the test of consistency."""
    s = c.settings
    alone = ", and uses the stated uncertainties alone" if _has_tau(c) or s.is_scaled else ""
    whom = "the n included participants" if any_excluded else "all n participants"
    opening = f"The test of consistency is of {whom}{alone}."
    if _has_own_artefacts(c):
        formula, meaning = "χ² = Σ Dᵢ² / (uᵢ² + u²(y))", "It has ν = n degrees of freedom."
    elif s.reference or not (s.has_bias or enter_as_means(c)):
        formula = "χ² = r′V⁻¹r"
        meaning = (
            "Here r holds their results' differences from the reference values, and V is the "
            "covariance matrix of their errors, with those of any given values. The degrees of "
            "freedom ν are the number of results less that of any fitted values."
        )
    elif enter_as_means(c) and are_independent(c) and _is_usual_mean(c):
        formula, meaning = "χ² = Σ (xᵢ − y)² / uᵢ²", "It has ν = n − 1 degrees of freedom."
    elif enter_as_means(c) and are_independent(c):
        formula = "χ² = Σ (xᵢ − m)² / uᵢ²"
        meaning = (
            "Here m is their mean with weights 1/uᵢ², and χ² has ν = n − 1 degrees of freedom."
        )
    else:
        formula = "χ² = d′G⁻¹d"
        meaning = (
            "Here d holds the bilateral DoE between any one of them and each of the others, and G "
            "is their covariance matrix. χ² has ν = n − 1 degrees of freedom."
        )
    return [opening, _equation(formula), f"{meaning} {_ON_THE_TEST}"]


def _selection(c: Comparison) -> str:
    """Return the paragraph on any rule of exclusion."""
    if c.selection is None:
        return ""
    how = describe_selection(c.settings.as_options())
    if levels := c.selection.levels:
        how = (
            "As few participants as possible are excluded so that the rest pass this test, at the "
            f"level p = {levels[-1]:g}: the largest consistent subset (Cox 2007). Of several such "
            "subsets, that with the smallest χ² is taken."
        )
    return f"{how} The uncertainties do not allow for this selection."
