"""What a command shows of one measurand: tables for people, or rows for other programs."""

import itertools
import json
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

from kcbayes.evaluation.measurand_results import Evaluation, is_by_measurand
from kcbayes.evaluation.measurand_series import FEW, Series
from kcbayes.evaluation.spelling import as_flag
from kcbayes.finding import Finding, merged, note
from kcbayes.model.comparison import Comparison
from kcbayes.report.advice_tables import advice_contents, advice_rows
from kcbayes.report.finding_items import abridged, answer_items, answers_of, as_paragraph
from kcbayes.report.fit_tables import estimate_tables, posterior_tables, users_table
from kcbayes.report.known_table import known_tables
from kcbayes.report.measurand_options import options_in_words, options_table
from kcbayes.report.measurand_summary import describe_series, summary_items
from kcbayes.report.method_text import describe_link, describe_size, describe_weights
from kcbayes.report.parameter_rows import Row, parameter_rows
from kcbayes.report.pilot_table import pilot_tables
from kcbayes.report.simulation_tables import covariance_table, simulation_table
from kcbayes.report.study_tables import effects_table, study_table
from kcbayes.report.supported_tables import other_answers, supported_items
from kcbayes.report.table import Heading, Table
from kcbayes.report.validation_tables import (
    link_tables,
    measurands_table,
    rehearsal_tables,
    validation_tables,
)
from kcbayes.report.vector_tables import of_a_vector, on_the_series, overview, vector_rows
from kcbayes.results.failures import on_left_out
from kcbayes.wording.phrases import Spelling, listing

CHOSEN = ("tau", "scale_factor")
"""The figures by which a protocol allows for the scatter of the results."""


def notes_to_show(each: Mapping[str, list[Finding]], is_brief: bool) -> list[Finding]:
    """Return the measurands' notes with equal ones as one. A brief output abridges them too."""
    return abridged(each) if is_brief else merged(each)


def for_all(
    evaluations: Mapping[str, Evaluation], details: bool = False, spelling: Spelling = as_flag
) -> Iterator[Table | Heading | str]:
    """Yield all that a command prints for people, but its notes."""
    is_summarised = has_a_summary(evaluations)
    if details or not is_summarised:
        for e in evaluations.values():
            shown = e.chain.regionals[e.chain.earlier :] if e.chain else [e.comparison]
            yield from (f"{c.origin.name}: {describe_size(c)}." for c in shown)
            yield from for_people(e, details, spelling)
        if not is_summarised:
            yield from options_table({name: own.comparison for name, own in evaluations.items()})
        if len(evaluations) > 1 and e.result.attrs["kind"] == "validation":
            yield from closing(evaluations)
    if is_summarised:
        yield from summary(evaluations, details, spelling)
    yield from supported_items(evaluations, spelling, details or not is_summarised, is_summarised)


def for_people(
    e: Evaluation, details: bool = False, spelling: Spelling = as_flag
) -> list[Table | Heading | str]:
    """Return the sentences and tables of one measurand's result, with options in some spelling."""
    if e.is_vector:
        return of_a_vector(e, details, spelling)
    result, attrs = e.result, e.result.attrs
    options = json.loads(attrs["options"])
    answers = answer_items(other_answers(result), spelling, details)
    estimates = partial(estimate_tables, details=details)
    match attrs["kind"]:
        case "fit":
            drawn = " {draws:,} draws, seed {seed}.".format(**options) if "seed" in options else ""
            tables = [
                *pilot_tables(result),
                *estimates(result),
                *known_tables(e.comparison, result),
            ]
            return [describe_weights(e.comparison) + drawn, *tables, *answers]
        case "advice":
            return advice_contents(result, spelling, details)
        case "median":
            heading = "The median by Monte Carlo, with the shortest 95 % intervals."
            return [heading, *estimate_tables(result), *answers]
        case "link" | "link validation":
            is_shown = e.is_validated and (details or not e.passed)
            checks = link_tables(result) if is_shown else []
            return [describe_link(e), *estimate_tables(result), *checks, *answers]
        case "validation":
            tables = [*estimates(e.fit, result), *known_tables(e.comparison, e.fit)]
            tables += validation_tables(result, details)
            return [
                f"{describe_weights(e.comparison)} {_seed(e, details, spelling)}",
                *pilot_tables(e.fit),
                *tables,
                *answers,
            ]
        case "rehearsal":
            tables = rehearsal_tables(result, len(e.comparison.artefacts), details)
            return [describe_weights(e.comparison), *tables, *answers]
        case "exact posterior":
            return [
                f"{_model(options)} It was integrated numerically.",
                *posterior_tables(result, e.fit),
            ]
        case "posterior":
            heading = f"{_model(options)} It was sampled with the seed {options['seed']}."
            is_the_fits = (options["effects"], options["variances"]) == ("fixed", "known")
            if is_the_fits and "model" not in options:
                answers += answer_items(answers_of(e.agreement), spelling, details)
            return [heading, *posterior_tables(result, e.fit), *users_table(e.posterior), *answers]
        case "effects comparison":
            return [effects_table(result), *answers]
        case "simulation":
            return [describe_weights(e.comparison), simulation_table(result)]
        case "covariance comparison":
            return [covariance_table(result), *answers]
        case "sensitivity":
            items: list[Table | Heading | str] = []
            for study in e.studies.values():
                items += [study_table(study), *answer_items(answers_of(study), spelling, details)]
            # A stored result does not say to which study an answer belongs.
            return items if any(map(answers_of, e.studies.values())) else [*items, *answers]
    return [study_table(result), *answers]


def _model(options: Mapping[str, Any]) -> str:
    """Return the sentence that says which Bayesian model a posterior is of."""
    effects = "fixed" if options["effects"] == "fixed" else f"random ({options['effects']})"
    is_exact = options.get("variances", "known") == "known"
    u = "exact" if is_exact else "estimates with their degrees of freedom"
    return f"This posterior takes the participants' effects as {effects}, and their u as {u}."


def _seed(e: Evaluation, details: bool, spelling: Spelling) -> str:
    """Return the seed of a validation, and where the rest of its output is."""
    seed = f"The simulations use the seed {e.result.attrs['seed']}."
    return seed if details else f"{seed} {spelling('details', True)} prints more."


def closing(evaluations: Mapping[str, Evaluation]) -> list[Table | str]:
    """Return what stays on the screen after the validation of several measurands."""
    failed = [name for name, e in evaluations.items() if not e.passed]
    untested = [name for name, e in evaluations.items() if not e.is_simulated]
    if len(untested) == len(evaluations) and not failed:
        return [measurands_table(evaluations)]
    is_whole = not any(on_left_out(e.comparison.findings) for e in evaluations.values())
    every = "every measurand" if is_whole else "every measurand in this table"
    limits = [each.message for each in next(iter(evaluations.values())).on_unreported]
    if untested:
        every = listing([name for name in evaluations if name not in untested], 30)
        limits.insert(0, note("calculation-untested-at", stretches=untested).message)
    outcome = f"failed for {listing(failed, 30)}" if failed else f"passed for {every}"
    sentences = " ".join([f"The check of the calculation {outcome}.", *limits])
    are_vectors = next(iter(evaluations.values())).is_vector
    return [(overview if are_vectors else measurands_table)(evaluations), sentences]


def is_a_series(evaluations: Mapping[str, Evaluation]) -> bool:
    """Return whether the results have DoE with their whole uncertainties, as a summary needs."""
    result = next(iter(evaluations.values())).result
    has_doe = result.attrs["kind"] in ("fit", "validation", "link", "link validation")
    return has_doe and bool(answers_of(result))


def has_a_summary(evaluations: Mapping[str, Evaluation]) -> bool:
    """Return whether the terminal sums these measurands up, since they are too many to print."""
    return len(evaluations) > FEW and is_a_series(evaluations)


def summary(
    evaluations: Mapping[str, Evaluation], details: bool, spelling: Spelling = as_flag
) -> list[Table | Heading | str]:
    """Return the summary of many measurands. ``details`` says that each is printed too."""
    s = Series(evaluations)
    opening = describe_series(s)
    if not s.is_link:
        weights = {
            name: [note("weights-applied", describe_weights(e.comparison))]
            for name, e in evaluations.items()
        }
        opening += f" {as_paragraph(abridged(weights), spelling)}"
    items: list[Table | Heading | str] = [opening]
    if s.is_of_vectors:
        items.append(on_the_series(s))
        items += closing(evaluations)[1:] if s.evaluations[0].is_validated else []
    else:
        items += summary_items(s, spelling, details)
    if not details:
        as_csv = ", and --csv has their numbers" if spelling is as_flag else ""
        items.append(f"{spelling('details', True)} prints every {s.axis.noun}{as_csv}.")
    return items


def as_rows(evaluations: Mapping[str, Evaluation]) -> list[Row]:
    """Return the rows of ``--csv`` for all the measurands."""

    def of(e: Evaluation) -> list[Row]:
        if e.is_vector:
            return vector_rows(e)
        if e.result.attrs["kind"] == "advice":
            return advice_rows(e.result)
        studies = {key: parameter_rows(study, e.fit) for key, study in e.studies.items()}
        return _tagged("study", studies) if studies else parameter_rows(e.result, e.fit)

    rows = by_measurand(
        {name: of(e) for name, e in evaluations.items()}, is_by_measurand(evaluations)
    )
    kind = next(iter(evaluations.values())).result.attrs["kind"]
    if kind == "advice":  # Each of its rows names a method.
        return rows
    fits = {name: e.fit for name, e in evaluations.items() if kind in ("fit", "validation")}
    chosen = {name: {k: f[k].item() for k in CHOSEN if k in f} for name, f in fits.items()}
    return with_options(rows, {name: e.comparison for name, e in evaluations.items()}, chosen)


def with_options(
    rows: list[Row], comparisons: Mapping[str, Comparison], chosen: Mapping[str, Row]
) -> list[Row]:
    """Return the rows with each measurand's ``chosen`` figures and options, if methods differ."""
    words = options_in_words(comparisons)
    if len({*words.values()}) < 2:
        return rows
    blank = dict.fromkeys(itertools.chain(*rows, *chosen.values()))
    own = {name: {**chosen.get(name, {}), "options": words[name]} for name in words}
    return [blank | row | own[row["measurand"]] for row in rows]


def by_measurand(parts: Mapping[str, list[Row]], is_named: bool) -> list[Row]:
    """Return the measurands' rows as one table. Only a lone one's can go without its name."""
    return _tagged("measurand", parts) if is_named else next(iter(parts.values()))


def _tagged(column: str, parts: Mapping[str, list[Row]]) -> list[Row]:
    """Join tables, with their names in a column after the first table's own."""
    blank = dict.fromkeys(itertools.chain(*next(iter(parts.values()))))
    return [{**blank, **row, column: name} for name, rows in parts.items() for row in rows]
