"""Sentences on vector and complex measurands: their tables, their results, and their limits."""

from collections.abc import Sequence
from typing import Any

from kcbayes.wording.catalogue import sentence
from kcbayes.wording.interval import percent
from kcbayes.wording.phrases import as_list, listing, mention, row_list
from kcbayes.wording.rounding import with_unit

_MOST_NAMED = 100
_NO_ORDER = "it orders the participants by one number each, and vectors have no order."
_WHY_NOT_AN_OPTION = {
    "estimator": "the other estimators are defined for one number from each participant.",
    "select": f"its rules judge one number from each participant. Use {mention('exclude')}.",
    "weights": "this rule takes one u from each participant, and a vector has a covariance. Choose "
    "inverse-variance or equal, or give the weights.",
    "dark": "this estimator gives one number, and the spread of vectors is a matrix. Give "
    f"{mention('dark', 'reml')}, or a number for every component.",
    "scale_factor": "one factor cannot follow a scatter that differs between directions. Give "
    f"{mention('dark', 'reml')}.",
    "bias": "only the model with a free bias has been extended to vectors.",
    "reference": "a given value has no components and no correlation between them.",
    "instability": "an artefact's change would need a covariance between the components. State it "
    "in a column u_transfer.",
    "relative": "it takes logarithms, and a component can be 0 or negative.",
    "period": "a component is no angle. For magnitude and phase, give "
    f"{mention('vector', 'polar')}.",
    "offset": "it is one number, and there is a constraint for each component.",
    "pilot": "a value relative to the pilot is given only for scalars. For DoE against one "
    f"participant, name it in {mention('weights')}.",
    "correlations": "one r between two participants does not say how their components are "
    f"correlated. Those within a participant go in {mention('vector_correlations')}.",
    "random_covariance": "its rows name no components. Give each row's u, and the correlations in "
    f"{mention('vector_correlations')}.",
    "replicates": "the scatter of the readings would give each u, but no correlation. Give each "
    "mean with its u and r.",
    "repeats": "it counts repeats as the best of them, and no covariance need be the least in "
    "every direction. State what they share in a column u_systematic.",
    "varying_systematic": "it treats each component's error in its own way, and would lose their "
    "correlation.",
}
_WHY_NOT_AN_ANALYSIS = {
    "": ("This analysis", "it works on one number and one uncertainty from each participant."),
    "bayes": (
        "A Bayesian model",
        "its priors are for one spread, and not for a covariance matrix.",
    ),
    "posterior": ("A posterior", "the Bayesian models are for scalars."),
    "link": (
        "A link",
        "it needs a correlation between each pair of components in two comparisons.",
    ),
    "scores": ("A proficiency score", "z, ζ and En are defined for one number."),
    "median": ("The median", _NO_ORDER),
    "subset": ("The search for a consistent subset", _NO_ORDER),
    "formulation": ("That option", "only the default has been extended to several constraints."),
    "reported": ("A reported table", "its rows name no components."),
    "supported": ("A supported uncertainty", "it is one number, and a vector has a covariance."),
    "changes": ("The list of changes", "it judges each change by one uncertainty."),
    "artefacts": ("The check of the artefacts", "it takes one offset from each participant."),
}


def region(components: int) -> str:
    """Return the word for the 95 % region of a vector."""
    return {1: "interval", 2: "ellipse"}.get(components, "ellipsoid")


@sentence
def option_not_for_vectors(option: Sequence[str]) -> str:
    name = option[0]
    return f"{mention(name)} does not go with {mention('vector')}: {_WHY_NOT_AN_OPTION[name]}"


@sentence
def analysis_not_for_vectors(analysis: str) -> str:
    what, why = _WHY_NOT_AN_ANALYSIS[analysis]
    return f"{what} is not available for a vector measurand: {why}"


@sentence
def correlations_without_vector() -> str:
    return f"{mention('vector_correlations')} needs {mention('vector')}, to know the components."


@sentence
def complex_only_when_read() -> str:
    return (
        "This comparison has been read already, and its values cannot change to or from complex "
        f"ones. To change {mention('vector')}, read the original table again."
    )


@sentence
def polar_only_from_files() -> str:
    return "Magnitude and phase are converted only by kc.read, which takes the phase's unit."


@sentence
def no_complex_columns(file: str, form: str, has: str | None) -> str:
    if has == form:
        return (
            f"{file} has more than one column for a part of the value. If it holds several "
            f"quantities, evaluate one at a time: {mention('skip_columns')} leaves out the others."
        )
    needed = "Re, u(Re), Im, u(Im) and r"
    if form == "polar":
        needed = "magnitude, u(magnitude), phase / ° and u(phase) / °"
    instead = f"If a column names each row's component, give its header as {mention('vector')}."
    if has:
        instead = f"For the columns that it has, give {mention('vector', has)}."
    return f"{file} does not have the columns {needed}. {instead}"


@sentence
def parts_of_two_quantities(file: str, column: Sequence[str]) -> str:
    return f'{file}: "{column[0]}" and "{column[1]}" seem to be parts of different quantities.'


@sentence
def part_header_unclear(file: str, column: str, example: str) -> str:
    return (
        f'{file}: the header "{column}" is not understood. Write it in the form "{example}". '
        "A unit goes after a slash, as its symbol."
    )


@sentence
def symbols_as_parts(column: Sequence[str], parts: Sequence[str]) -> str:
    return f'The column "{column[0]}" was taken as {parts[0]}, and "{column[1]}" as {parts[1]}.'


@sentence
def polar_needs_combined_u(file: str) -> str:
    return (
        f"{file}: the magnitude and the phase each need one uncertainty of their own, such as "
        "u(magnitude) and u(phase), or U with k. Separate parts of it cannot be converted."
    )


@sentence
def polar_incomplete(file: str, row: Any) -> str:
    return (
        f"{file}, {row_list(row)}: the conversion needs a magnitude above zero and a phase, each "
        "with an uncertainty above zero, and an r between −1 and 1 if there is one."
    )


@sentence
def phase_without_unit(file: str) -> str:
    return f'{file}: the phase must be in ° or in rad. Say which in its header, as in "phase / °".'


@sentence
def magnitude_in_decibels(file: str) -> str:
    return f"{file}: the magnitude is on a logarithmic scale. Give it as a linear one."


@sentence
def polar_converted(has_r: bool) -> str:
    apart = "" if has_r else " Magnitude and phase were taken as uncorrelated."
    return (
        "Magnitude and phase were converted to real and imaginary parts, and their uncertainties "
        f"propagated to first order.{apart}"
    )


@sentence
def polar_first_order_poor(row: Any) -> str:
    return (
        f"in {row_list(row)}, the uncertainty of the magnitude or the phase is too large for a "
        "conversion to first order. The ellipses there are only rough. Ask for the real and "
        "imaginary parts."
    )


@sentence
def r_without_vector() -> str:
    return f"A column r holds the correlation within a vector, so it needs {mention('vector')}."


@sentence
def one_component(component: str) -> str:
    return f'Every row is of the component "{component}". A vector needs at least two.'


@sentence
def one_component_only(component: str) -> str:
    return f'Only the component "{component}" was measured.'


@sentence
def components_in_several_units(units: Sequence[str]) -> str:
    return f'The column "unit" has {listing(units)}. Give all the components in one unit.'


@sentence
def components_measured_apart(participant: Any) -> str:
    return (
        f"the components of {listing(participant, 30)} differ in their artefact, date or round, so "
        "they were taken as separate measurements, and r was not applied to their random errors. "
        "If they were measured together, give them the same artefact, date and round."
    )


@sentence
def scalars_and_vectors(measurand: Any) -> str:
    return f"Scalars cannot be evaluated with vectors. These are scalars: {listing(measurand)}."


@sentence
def parts_not_complex(components: Sequence[str]) -> str:
    return f"A complex value has the parts Re and Im, but the table also has {listing(components)}."


@sentence
def vector_too_large() -> str:
    return "This vector comparison is too large. Evaluate fewer artefacts or components at once."


@sentence
def vector_partly_included(row: Any) -> str:
    return (
        f'The column "include" leaves out only a part of a vector, in {row_list(row)}. Give all '
        "its "
        "components the same flag, or remove the rows that are not to count."
    )


@sentence
def components_not_paired(row: Any) -> str:
    return (
        f"In {row_list(row)}, a participant has more results for one component than for another, "
        "so "
        'it is not clear which belong together. Number them in a column "round".'
    )


@sentence
def marks_not_for_vectors() -> str:
    return 'The column "use_for_doe" is not available for a vector: its DoE is of all its rows.'


@sentence
def component_without_weight(components: Sequence[str]) -> str:
    return f"No participant with a weight has measured {listing(components)}."


@sentence
def vector_error_of_several(source: str) -> str:
    return (
        f'The error "{source}" is shared between participants. That is not available for a vector, '
        "since each participant's r holds only for its own errors."
    )


@sentence
def shared_error_needs_one_r(source: str, participant: Any) -> str:
    return (
        f'For {listing(participant)}, r differs between results that share the error "{source}", '
        "which can have only one correlation. Give those results one r, or give each only its "
        f"combined u, or make each artefact a measurand of its own."
    )


@sentence
def errors_not_paired(source: str, row: Any) -> str:
    return (
        f'In {row_list(dict.fromkeys(as_list(row)))}, the error "{source}" is shared by other rows '
        "in "
        "one component than in another, so r cannot apply to it. Give each component's repeats "
        "the same u_systematic."
    )


@sentence
def r_by_artefact(columns: Sequence[str]) -> str:
    return (
        f"{mention('vector_correlations')} holds for all of a participant's results, so it takes "
        "no "
        f'column "{columns[0]}". With two components, a column "r" beside the values can differ '
        "between rows."
    )


@sentence
def column_r_not_usable(column: str, components: Sequence[str]) -> str:
    option = mention("vector_correlations")
    if len(components) == 2:
        return f'The correlations are given twice: in the column "{column}", and by {option}.'
    return (
        f'One column "{column}" cannot hold the correlations between {listing(components)}. Give '
        f"them by {option}."
    )


@sentence
def r_differs_in_vector(row: Any, column: str) -> str:
    return f'The column "{column}" differs in {row_list(row)} from the row of the other component.'


@sentence
def impossible_vector_correlations(participant: Any, components: int) -> str:
    who = listing(participant)
    if components == 2:
        return (
            f"For {who}, r is 1 or −1, which gives one direction no uncertainty at all. Give r "
            "with more digits, such as 0.9996."
        )
    return (
        f"The correlations of {who} are impossible together, or give some direction no uncertainty "
        "at all. Check them, or give them with more digits."
    )


@sentence
def components_uncorrelated(participant: Any, everyone: bool) -> str:
    whose = "" if everyone else f" for {listing(participant, 30)}"
    return (
        f"A correlation between the components is not given{whose}, and was taken as 0. A column "
        f'"r" or {mention("vector_correlations")} gives it.'
    )


@sentence
def components_missing(participant: Any) -> str:
    return (
        f"Not every component was measured by {listing(participant, 30)}. The DoE, its test and "
        "its magnitude are of the measured ones."
    )


@sentence
def vector_ignores_dof() -> str:
    return "The degrees of freedom are not used: for a vector, each uncertainty is taken as exact."


@sentence
def dark_covariance_needs_two() -> str:
    return "To estimate the dark covariance, each component needs two included participants."


@sentence
def dark_covariance_unsettled() -> str:
    return f"The estimate of the dark covariance does not settle. Give {mention('dark')} a number."


@sentence
def dark_covariance_included(tau: Sequence[float], components: Sequence[str], unit: str) -> str:
    if not any(tau):
        return "The dark uncertainty τ is 0 in every component."
    each = (f"{with_unit(f'{x:.3g}', unit)} in {k}" for x, k in zip(tau, components, strict=True))
    return f"The uncertainties include the dark uncertainty τ, which is {listing(each, 30)}."


@sentence
def simulation_holds_dark_covariance() -> str:
    return "The simulation holds the dark covariance at its estimate."


@sentence
def doe_beyond_ellipse(participant: Sequence[str], excluded: Sequence[str], has_tau: bool) -> str:
    if not participant:
        return f"{'With τ, no' if has_tau else 'No'} DoE differs significantly from 0."
    names = [f"{name} (excluded)" if name in excluded else name for name in participant]
    return (
        f"{'With τ, the' if has_tau else 'The'} DoE differs significantly from 0 (5 % level) for "
        f"{listing(names, _MOST_NAMED)}."
    )


@sentence
def discrepant_vectors(participant: Sequence[str]) -> str:
    outcome = (
        f"finds {listing(participant, 30)} discrepant" if participant else "singles out nobody"
    )
    return f"A second test, allowing for the number of participants, {outcome}."


@sentence
def ellipse_coverage(
    coverage: float,
    margin: float,
    trusted: float,
    artefact: str | None,
    has_spread: bool,
    is_given: bool,
    components: int,
) -> str:
    setting = "With the stated uncertainties"
    if has_spread:
        setting = "With the given τ" if is_given else "At the observed scatter"
    which = f"the reference value's 95 % {region(components)}"
    if artefact is not None:
        which = f"the weakest 95 % {region(components)} ({artefact})"
    return f"{setting}, {which} has a coverage probability of {percent(coverage, trusted, margin)}."


@sentence
def cause_estimated_dark_covariance(count: int) -> str:
    return f"It takes the dark covariance as exact, which is estimated from {count} participants."


@sentence
def cause_unstated_vector_spread() -> str:
    return f"To include that scatter in the uncertainties, give {mention('dark', 'reml')}."
