"""Sentences on the Bayesian models: what they assume, what they refuse, and how a run went."""

from collections.abc import Mapping, Sequence
from typing import Any

from kcbayes.wording.catalogue import sentence
from kcbayes.wording.phrases import counted, listing, mention

_POOR_RUN = "The sampling is not reliable, so do not use its results."
_BY_SAMPLING = f"with sample_posterior, or without {mention('exact')}"


@sentence
def shrunk_doe() -> str:
    return (
        "Key comparison reports give the unshrunk degree of equivalence (doe_unshrunk): a "
        "participant's result minus the reference value. The shrunk one (doe) is the model's "
        "estimate of the participant's bias, which is pulled towards the consensus."
    )


@sentence
def no_weights_in_hierarchy() -> str:
    return f"{mention('weights')} has no effect on a model with random effects."


@sentence
def marks_in_hierarchy() -> str:
    return (
        'The rows that "use_for_doe" marks give the unshrunk DoE. The shrunk DoE comes from the '
        "rows in the fit."
    )


@sentence
def given_values_in_hierarchy() -> str:
    return "The results do not change the given reference values or their uncertainties."


@sentence
def excluded_in_hierarchy(participant: Sequence[str], is_plain_mean: bool) -> str:
    who = f"{listing(participant)} (excluded)"
    if is_plain_mean:
        return f"A bias of {who} affects neither the reference value nor the dark uncertainty."
    return (
        f"A bias of {who} affects neither the reference values nor the dark uncertainty. The "
        "differences between an excluded participant's own results are still used."
    )


@sentence
def infinite_posterior_variance() -> str:
    return (
        "With fewer than three included participants, the reference values, the DoE and the dark "
        "uncertainty have no finite standard uncertainty. Quote their intervals instead."
    )


@sentence
def infinite_doe_variance(participant: Sequence[str]) -> str:
    return (
        f"The DoE of {listing(participant)} has no finite standard uncertainty, because the result "
        "is excluded and has at most one degree of freedom. Quote its interval instead."
    )


@sentence
def dark_fixed_in_posterior(tau: float) -> str:
    return f"The dark uncertainty is fixed at τ = {tau:.4g}."


@sentence
def instability_fixed_in_posterior(instability: float) -> str:
    return f"The instability is fixed at its estimate, {instability:.4g}."


@sentence
def weights_fixed_in_posterior() -> str:
    return "The weights are fixed at the values that they have with the stated uncertainties."


@sentence
def replicated_doe() -> str:
    return (
        "These DoE are not parameters of the Bayesian model. Their distribution comes from "
        "simulating the measurement errors for each draw of the posterior."
    )


@sentence
def variances_taken_as_known() -> str:
    return (
        "The stated degrees of freedom were not used: the uncertainties were taken as exact. To "
        f"use them, choose {mention('variances', 'uncertain')}."
    )


@sentence
def row_without_likelihood() -> str:
    return "A row without a random uncertainty is fitted exactly, and has no log likelihood."


@sentence
def dark_with_random_effects(other: str = "dark") -> str:
    return (
        f"{mention(other)} and random effects both stand for the spread between participants, "
        f"which would count it twice. Leave {mention(other)} out, or keep it with "
        f"{mention('effects', 'fixed')}."
    )


@sentence
def random_effects_without_bias() -> str:
    return (
        f"Random effects are biases, but {mention('bias', 'none')} says that there are none. Leave "
        f"out {mention('bias')}, or choose {mention('effects', 'fixed')}."
    )


@sentence
def uncertain_variances_need_dof() -> str:
    return (
        f"{mention('variances', 'uncertain')} needs degrees of freedom, and no uncertainty has "
        f'any. Add a column "dof", or give {mention("dof", 10)}.'
    )


@sentence
def prior_without_parameter(parameter: str) -> str:
    if parameter == "tau":
        return (
            "A prior is given for τ, but the effects are fixed, so the model has no τ. Choose "
            f"{mention('effects', 'normal')}, or leave the prior out."
        )
    if parameter == "sigma":
        return (
            "A prior is given for σ, but the variances are known, so the model has no σ. Choose "
            f"{mention('variances', 'uncertain')}, or leave the prior out."
        )
    return f'{mention("priors")}: this model has no "{parameter}".'


@sentence
def prior_not_a_distribution(parameter: str) -> str:
    return (
        f"{mention('priors')}, {parameter}: give a PyMC distribution, such as "
        "pm.Normal.dist(0, 1). For tau and sigma, a number is the scale of the half-Cauchy."
    )


@sentence
def prior_of_wrong_shape(parameter: str, count: int) -> str:
    return (
        f"{mention('priors')}, {parameter}: the distribution has the wrong shape. The model has "
        f"{counted(count, 'such parameter')}."
    )


@sentence
def no_prior_for_effects() -> str:
    return (
        f"{mention('priors')}, effect: this needs a plain PyMC distribution, such as "
        "pm.Normal.dist(0, 1), and a random uncertainty on every row."
    )


@sentence
def improper_priors(parameters: Sequence[str]) -> str:
    names = listing([f'"{name}"' for name in parameters])
    return (
        f"Nothing can be drawn from a flat prior. In build_model, give {mention('priors')} a "
        f"distribution for {names}."
    )


@sentence
def no_prior_predictive(obstacle: str) -> str:
    because = {
        "exact-rows": "a row has no random uncertainty, and so is a condition on the parameters",
        "digits": "the values have more digits than a double. Subtract a nominal value from them",
        "expression": "a prior is no plain distribution, such as pm.Normal.dist(0, 1)",
    }
    return f"Nothing can be drawn from this model's prior, because {because[obstacle]}."


@sentence
def mean_not_a_function() -> str:
    return f"{mention('mean')}: give a function that takes the table, and returns a term."


@sentence
def mean_not_a_term(count: int) -> str:
    return (
        f"{mention('mean')}: the function must return numbers or a PyMC expression, with one "
        f"element for each of the table's {count} rows."
    )


@sentence
def reserved_variable(variables: Sequence[str]) -> str:
    names = listing([f'"{name}"' for name in variables])
    return f"A result has its own meaning for {names}. Give your variable another name."


@sentence
def not_a_built_model(kind: str) -> str:
    return f"{mention('model')}: give a model from kc.bayes.build_model. This {kind} is none."


@sentence
def model_for_each_measurand() -> str:
    return f"{mention('model')}: give a mapping with a model for each of the measurands."


@sentence
def model_of_another_comparison() -> str:
    return (
        f"{mention('model')} was built from another table, or with other options of the "
        "comparison. Give the comparison that build_model had, or build the model again."
    )


@sentence
def model_of_other_results() -> str:
    return (
        f'{mention("model")}: its "y" no longer holds the comparison\'s results. Build a '
        "comparison and a model from the new ones."
    )


@sentence
def options_clash_with_model(options: Sequence[str]) -> str:
    names = listing([*map(mention, options)])
    return f"The model is built already, so give {names} to build_model, and not with the model."


@sentence
def cannot_be_held(variable: str, obstacle: str) -> str:
    because = {
        "internal": "it is no parameter of the comparison",
        "given": f"the reference values are given. Change {mention('reference')}",
        "exact-rows": "a row without a random uncertainty ties it to the other unknowns",
        "not-finite": "that value is not finite",
        "not-positive": "that value is not above zero",
    }
    return f'The model\'s "{variable}" cannot be held, because {because[obstacle]}.'


@sentence
def nothing_to_sample() -> str:
    return "Every variable of the model is held, so there is nothing to sample."


@sentence
def discrete_variables() -> str:
    return f"nutpie cannot sample a discrete variable. Choose {mention('sampler', 'pymc')}."


_IN_PLACE_OF_NUTPIE = "PyMC's own sampler ran, because nutpie"


@sentence
def nutpie_not_installed() -> str:
    return (
        f"{_IN_PLACE_OF_NUTPIE} is not installed. nutpie is usually quicker. To get it, install "
        'kcbayes with the extra nutpie, as in pip install ".[nutpie]".'
    )


@sentence
def nutpie_not_loaded(error: str) -> str:
    return (
        f"{_IN_PLACE_OF_NUTPIE} is installed but does not load ({error}). To see why, run "
        'python -c "import nutpie, numba".'
    )


@sentence
def nutpie_too_old(version: str, oldest: str) -> str:
    return f"{_IN_PLACE_OF_NUTPIE} {version} is too old. Install {oldest} or later."


@sentence
def sampler_cannot_start() -> str:
    return (
        "The sampler found no starting point at which the model has a finite density. Look for "
        "an empty cell in a column that your model uses, or for a prior that excludes the results."
    )


@sentence
def mean_has_nan() -> str:
    return (
        f"{mention('mean')}: its term holds NaN, perhaps from an empty cell. Give every row of the "
        "table a number."
    )


@sentence
def users_priors(parameters: Sequence[str]) -> str:
    return f"The user has given the prior of {listing(parameters)}, which a result does not store."


def _named(noun: str, names: Sequence[str]) -> str:
    quoted = listing(f'"{name}"' for name in names)
    return f"the {noun}s {quoted}" if len(names) > 1 else f"the {noun} {quoted}"


@sentence
def users_model(
    variables: Sequence[str], terms: Sequence[str], has_mean: bool, held: Mapping[str, Any]
) -> str:
    parts = ["This posterior is of the user's own model, which kcbayes has not validated."]
    if has_mean:
        parts.append("It adds a term to the mean of each result, and the DoE are corrected for it.")
    if variables:
        parts.append(f"The user has added {_named('variable', variables)}.")
    if terms:
        parts.append(f"It also takes information from {_named('term', terms)}.")
    for name, value in held.items():
        at = f" at {value:.6g}" if isinstance(value, float | int) else ""
        parts.append(f"It replaces {name}." if value is None else f"It holds {name}{at}.")
    return " ".join(parts)


@sentence
def term_independent_in_doe() -> str:
    return (
        "The u of these DoE takes the model's term as independent of the results. It is too large "
        "where the results themselves determine that term."
    )


@sentence
def doe_against_least_squares() -> str:
    return (
        "These DoE are differences from the least-squares reference values. They do not fully "
        "follow what the priors or the user's model add to the posterior's reference values."
    )


@sentence
def not_for_a_posterior(options: Sequence[str]) -> str:
    return (
        f"The report of a posterior shows its draws as they are, and takes no "
        f"{listing([*map(mention, options)])}."
    )


@sentence
def command_takes_no_users_model(file: str, command: str) -> str:
    return (
        f"{file} is the posterior of a user's own model, which a file does not hold, so {command} "
        "cannot repeat it. kcbayes report shows it. For the standard model, give the table."
    )


@sentence
def users_model_checks_no_fit() -> str:
    return (
        f"{mention('posterior')} is of a user's own model, which need not agree with the fit, and "
        "so cannot check its calculation."
    )


@sentence
def report_of_posterior() -> str:
    return "It shows the saved posterior of the user's own model. Nothing was validated."


@sentence
def options_change_users_posterior() -> str:
    return (
        "The saved posterior is of a user's own model, and the options would change its "
        "comparison. Leave them out, or sample again in Python."
    )


@sentence
def comparing_needs_numeric_priors() -> str:
    return f'{mention("priors")}: compare_effects takes only the scales for "tau" and "sigma".'


@sentence
def too_few_to_compare_effects(included: int) -> str:
    return f"Comparing laws of the effects needs three included participants. There are {included}."


@sentence
def nobody_predictable() -> str:
    return "The parameters take up all the results, so the others cannot predict a participant."


@sentence
def excluded_not_predicted(participant: Sequence[str]) -> str:
    return f"No law applies to {listing(participant)} (excluded), so there is no elpd."


@sentence
def partly_predicted(participant: Sequence[str]) -> str:
    return (
        f"Some results of {listing(participant)} alone determine a reference value or a "
        "coefficient. The elpd is of the rest, which the others can predict."
    )


@sentence
def loose_elpd(participant: Sequence[str], error: float) -> str:
    return (
        f"The elpd of {listing(participant)} has a Monte Carlo error of up to {error:.2f}. Take "
        "more draws."
    )


@sentence
def best_effects(best: str, worse: Sequence[str]) -> str:
    if not worse:
        return f"The results cannot tell these laws apart, though {best} predicts them best."
    return f"Effects of the law {best} predict best, and clearly better than {listing(worse)}."


@sentence
def perfect_correlation_with_uncertain_variances() -> str:
    return (
        "Perfectly correlated errors cannot have uncertain variances of their own. Lower the "
        f"correlation, or use {mention('variances', 'known')}."
    )


@sentence
def perfect_correlation_without_likelihood() -> str:
    return (
        "Perfectly correlated results have no likelihood to sample. Lower the correlation, or "
        "state the shared error as u_systematic."
    )


@sentence
def exact_needs_random_effects() -> str:
    return (
        'The exact posterior needs random effects: "normal", "laplace" or "student-t". With fixed '
        "effects and known variances it is the GLS fit; with uncertain ones, sample it."
    )


@sentence
def exact_needs_numeric_priors() -> str:
    return (
        f"{mention('priors')}: the exact posterior takes only numbers, the scales for "
        '"tau" and "sigma".'
    )


@sentence
def exact_with_given_reference() -> str:
    return f"With given reference values, sample the posterior ({_BY_SAMPLING})."


@sentence
def no_exact_posterior(obstacle: str, participant: Sequence[str] = (), limit: int = 0) -> str:
    because = {
        "skew-t": "skew-t effects have two more parameters",
        "design": "there are several artefacts, a covariate or a drift",
        "correlations": "there are correlations",
        "shared-error": "participants share an error",
        "marks": "use_for_doe marks other rows than those in the fit",
        "repeats": f"there are several rows of {listing(participant)} with uncertain variances",
        "participants": f"there are more than {limit} participants",
        "student-dof": (
            f"{mention('student_dof')} is above {limit}, where the effects are as good as normal"
        ),
    }
    return (
        f"This model has no exact posterior here, because {because[obstacle]}. Sample it "
        f"({_BY_SAMPLING}), or take normal effects with known variances."
    )


@sentence
def too_many_bayesian_variables(count: int, limit: int) -> str:
    return (
        f"The Bayesian model would have {count:,} variables, with the errors of rounds and "
        f"transfers. The limit is {limit:,}. Use exact_posterior or the fit."
    )


@sentence
def bayesian_model_too_large() -> str:
    return "The Bayesian model is too large. Use exact_posterior."


@sentence
def too_many_posterior_draws() -> str:
    return "The posterior's draws are too many. Take fewer draws, or use exact_posterior."


@sentence
def quadrature_too_large() -> str:
    return f"The quadrature is too large. Sample with {mention('sampler', 'nutpie')}."


@sentence
def replicates_too_large() -> str:
    return f"The rows are too many to replicate these DoE. Use {mention('variances', 'known')}."


@sentence
def convergence(answer: str) -> str:
    return _POOR_RUN if answer == "no" else "The sampling passed its checks of convergence."


@sentence
def convergence_figures(r_hat: float, effective_sample_size: float) -> str:
    return (
        f"R-hat, which is 1 when the sampler's chains agree, is at most {r_hat:.3f}. The effective "
        f"sample size is at least {effective_sample_size:,.0f}."
    )


@sentence
def poor_run() -> str:
    return _POOR_RUN


@sentence
def one_chain() -> str:
    return "Convergence cannot be checked with only one chain. Run four."


@sentence
def chains_disagree(r_hat: float) -> str:
    return f"The sampler's chains disagree (R-hat = {r_hat:.3f}). Take more draws."


@sentence
def small_effective_sample(effective_sample_size: float) -> str:
    return f"The draws are worth only {effective_sample_size:.0f} independent ones. Take more."


@sentence
def sampler_diverged(divergences: int) -> str:
    return (
        f"The sampler failed (diverged) in {counted(divergences, 'draw')}. Raise "
        f"{mention('target_accept')} to 0.99, or give the dark uncertainty a narrower prior."
    )


@sentence
def no_folder_for_compiling() -> str:
    return (
        "PyMC cannot write to the folder in which it compiles models. Give it another: set the "
        "environment variable PYTENSOR_FLAGS to base_compiledir=FOLDER."
    )
