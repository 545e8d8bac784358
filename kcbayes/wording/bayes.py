"""Sentences on the Bayesian models: what they assume, what they refuse, and how a run went."""

from collections.abc import Sequence

from kcbayes.wording.catalogue import sentence
from kcbayes.wording.phrases import listing, mention

_POOR_RUN = "The run is poor, so do not rely on its results."
_BY_SAMPLING = f"with sample_posterior, or without {mention('exact')}"


@sentence
def shrunk_doe() -> str:
    return (
        "doe is shrunk towards the consensus by the random effects. doe_unshrunk is the "
        "participant's own mean less the reference value, with a predictive uncertainty that "
        "includes τ."
    )


@sentence
def no_weights_in_hierarchy() -> str:
    return "Random effects take the place of the constraint, so the weights do not enter."


@sentence
def marks_in_hierarchy() -> str:
    return "use_for_doe gives doe_unshrunk. The shrunk doe is from the rows in the fit."


@sentence
def given_values_in_hierarchy() -> str:
    return "The given values are drawn as they were given, independently of the effects."


@sentence
def excluded_in_hierarchy(is_plain_mean: bool) -> str:
    text = "An excluded participant keeps a fixed effect, so its level informs neither τ nor θ."
    return text if is_plain_mean else f"{text} The differences between its own rows still do."


@sentence
def infinite_posterior_variance() -> str:
    return (
        "With fewer than three included participants, the posterior variance of τ, the reference "
        "values and the DoE is infinite. Quote the intervals, not an uncertainty."
    )


@sentence
def infinite_doe_variance(participant: Sequence[str]) -> str:
    return (
        f"The DoE of {listing(participant)} has an infinite variance, being excluded with at most "
        "one degree of freedom. Quote its interval."
    )


@sentence
def dark_fixed_in_posterior(tau: float) -> str:
    return f"The dark uncertainty is held fixed at τ = {tau:.4g}."


@sentence
def instability_fixed_in_posterior(instability: float) -> str:
    return f"The instability is held fixed at its estimate, {instability:.4g}."


@sentence
def weights_fixed_in_posterior() -> str:
    return "The weights are held at those of the stated uncertainties."


@sentence
def replicated_doe() -> str:
    return (
        "These DoE are differences of results, and no parameters. Each draw of them is a replicate "
        "of the errors, given that draw's parameters and variances."
    )


@sentence
def variances_taken_as_known() -> str:
    return (
        "The variances are taken as known, whatever their dof. To allow for those, choose "
        f"{mention('variances', 'uncertain')}."
    )


@sentence
def row_without_likelihood() -> str:
    return "A row with no random error is a condition, with no log likelihood."


@sentence
def dark_with_random_effects() -> str:
    return (
        f"{mention('dark')} and random effects both stand for the spread between participants, "
        f"which would count it twice. Leave {mention('dark')} out, or keep it with "
        f"{mention('effects', 'fixed')}."
    )


@sentence
def random_effects_without_bias() -> str:
    return (
        f"Random effects are biases, and {mention('bias', 'none')} says that there are none. Leave "
        f"one of the two out. For that model itself, choose {mention('effects', 'fixed')}."
    )


@sentence
def uncertain_variances_need_dof() -> str:
    return (
        f"{mention('variances', 'uncertain')} needs degrees of freedom, and no uncertainty has "
        f'any. Add a column "dof", or give {mention("dof", 10)}.'
    )


@sentence
def prior_without_parameter(parameter: str) -> str:
    return f'{mention("priors")}: this model has no "{parameter}".'


@sentence
def prior_not_a_distribution(parameter: str) -> str:
    return (
        f"{mention('priors')}, {parameter}: give a PyMC distribution, such as "
        "pm.Normal.dist(0, 1). For tau and sigma, a number is the scale of the half-Cauchy."
    )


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
def convergence(answer: str, r_hat: float, effective_sample_size: float) -> str:
    if answer == "no":
        return _POOR_RUN
    return (
        f"The sampler converged, as far as its diagnostics show: R-hat is at most {r_hat:.3f}, and "
        f"the effective sample size is at least {effective_sample_size:,.0f}."
    )


@sentence
def poor_run() -> str:
    return _POOR_RUN


@sentence
def one_chain() -> str:
    return "R-hat cannot be checked on one chain: run four."


@sentence
def chains_disagree(r_hat: float) -> str:
    return f"R-hat is {r_hat:.3f}, so the chains disagree: take more draws."


@sentence
def small_effective_sample(effective_sample_size: float) -> str:
    return f"The effective sample size is only {effective_sample_size:.0f}: take more draws."


@sentence
def sampler_diverged(divergences: int) -> str:
    return (
        f"There were {divergences} divergences: raise {mention('target_accept')} to 0.99, or give "
        "τ a narrower prior."
    )
