"""``kc.scores``: from a table of any kind and its options to the scores of each measurand."""

import json
import re
import warnings
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any, TypeAlias, TypeGuard

import pandas as pd
import xarray as xr

from kcbayes.errors import FindingWarning, check_number, refusal, with_findings_so_far
from kcbayes.evaluation.protocol_file import IN_A_SECTION
from kcbayes.evaluation.score_options import SCORING, SETTINGS
from kcbayes.files import PathLike
from kcbayes.finding import Finding, note, warning
from kcbayes.io.measurand_choice import Choice, Labels
from kcbayes.io.options import FileOptions
from kcbayes.io.proficiency import read_submissions, reference_in_file
from kcbayes.io.reader import is_saved_result, read_file, split_options
from kcbayes.io.sections import in_section, refuse_general
from kcbayes.methods.scores import KIND, scored
from kcbayes.model.comparison import Comparison, require_comparison
from kcbayes.model.given_reference import as_given
from kcbayes.model.labels import as_names, find_participants
from kcbayes.model.record import contents_of
from kcbayes.model.reference_columns import less_reference_columns
from kcbayes.model.settings import Settings
from kcbayes.model.submissions import Submissions, by_measurand, own_reference, refuse_shared
from kcbayes.montecarlo.progress import Progress, divided, finish, to_the_end
from kcbayes.options import is_path, names, pairs
from kcbayes.results.failures import Failures
from kcbayes.results.findings import findings
from kcbayes.results.measurands import (
    Measurand,
    each_measurand,
    is_several,
    stack_measurands,
    unstack_measurands,
)
from kcbayes.results.netcdf import read_attributes
from kcbayes.results.provenance import is_link, selected
from kcbayes.results.storage import load

Table: TypeAlias = PathLike | pd.DataFrame | Comparison | Mapping[str, Comparison]
Sigma: TypeAlias = float | str | None
_NUMBER = r"[-+−]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_SHOWN = ("reference_value", "u_reference_value", "sigma_pt", "robust_sd", "uses_z_prime")
_SHOWN_FOR_EACH = ("value", "u", "expanded_u", "limit", "included", "signal")
SCORES = ("z", "z_prime", "zeta", "en")


def scores(
    table: Table,
    *,
    sigma_pt: float | str | Mapping[str, float | str] | None = None,
    reference: float | PathLike | pd.DataFrame | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> xr.Dataset:
    """Return the scores ``z``, ``z_prime``, ``zeta`` and ``en`` of a proficiency test.

    The result also has ``reference_value``, ``u_reference_value`` and ``sigma_pt``. Several
    measurands or artefacts are scored apart, along ``measurand``. A result without an uncertainty
    gets z and z′ alone, and one such as <0.015 is listed in ``limit``, with no score.

    Args:
        table: a file or a DataFrame, read as by ``kc.read``; or a comparison, or a mapping of them.
        sigma_pt: a number, a percentage of the assigned value such as ``"5%"``, or a mapping from
            measurand to either. By default it is Algorithm A's s.
        reference: the assigned value with its standard uncertainty, as ``"10.0(1)"``, as
            ``"Pb=0.250(4),Cd=20.0(5)"`` or as a table by measurand. A bare number has the
            uncertainty 0. By default it is Algorithm A's mean.
        progress: called with the work done and the work expected.
        options: ``exclude``, ``drop``, ``replicates``, ``coverage_factor``, ``unit``, and those of
            ``kc.read`` that tell how to read a file.

    >>> import kcbayes as kc
    >>> result = kc.scores("examples/proficiency.csv", sigma_pt="10%", reference="0.250(4)")
    >>> round(result["z"].sel(participant="L07").item(), 2)
    3.64
    """
    if unknown := [name for name in options if name not in SCORING]:
        raise refusal("not-for-scores", option=unknown)
    options |= {"sigma_pt": sigma_pt, "reference": reference}
    with to_the_end(progress) as told:
        given = {k: v for k, v in options.items() if v is not None}
        result = evaluate_scores(table, given, progress=told)
    if not (isinstance(table, Comparison) or is_several(table)):
        for each in findings(result):
            if each.level == "warning" and "file" in each.data:
                warnings.warn(FindingWarning(each), stacklevel=2)
    return result


def evaluate_scores(
    table: Table,
    options: Mapping[str, Any],
    failed: Failures | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Return the scores under some options. None sends a saved option back to its default.

    A measurand that fails is added to ``failed``, if that is given, and the others go on.
    """
    reading, scoring, _ = divided(progress, 3, 10, 1)  # The last is to join the results.
    with with_findings_so_far() as found:
        if unused := [name for name in options if name not in SCORING]:
            found.append(warning("options-not-scored", option=unused))
        file_options, given = split_options({k: options[k] for k in SCORING if k in options})
        given = {name: x for name, x in given.items() if name not in ("sigma_pt", "reference")}
        has_reference = options.get("reference") is not None
        parts, sigmas = _submissions(table, file_options, given, has_reference, found)
        finish(reading)
        chosen = {name: parts[name] for name in _chosen(parts, file_options, found)}
        chosen = _under(options, chosen, parts, file_options, found)
        if "sigma_pt" in options:
            sigmas = _sigmas(options["sigma_pt"], parts, [*chosen])
        for name, typed, own in _sections(parts, chosen, file_options, found):
            with in_section(typed):
                chosen |= _under(own, {name: chosen[name]}, parts, file_options, found)
                sigmas[name] = _sigma(own.get("sigma_pt", sigmas.get(name)))

        def of(turn: Measurand[Submissions]) -> xr.Dataset:
            part, sigma = turn.given, sigmas.get(turn.name)
            settings = replace(part.settings, reference=own_reference(part, turn.name))
            told = tuple(dict.fromkeys([*part.origin.findings, *found]))
            part = replace(part, settings=settings, origin=replace(part.origin, findings=told))
            return scored(part, sigma).assign_attrs(options=json.dumps({"sigma_pt": sigma}))

        results = each_measurand(chosen, of, scoring, failed=failed)
        if failed and failed.errors:
            file = next(iter(parts.values())).origin.name
            lost, reasons = failed.errors.keys(), failed.faults()
            found.append(warning("measurands-missing", measurand=lost, file=file, reasons=reasons))
            results = each_measurand(failed.survivors(chosen), of)
    if is_several(table) or len(chosen if file_options.measurand else parts) > 1:
        return stack_measurands(results)
    ((name, result),) = results.items()
    return result.assign_attrs(measurand=name)


def _submissions(
    table: Table,
    options: FileOptions,
    given: Mapping[str, Any],
    has_reference: bool,
    found: list[Finding],
) -> tuple[dict[str, Submissions], dict[str, Sigma]]:
    """Return each measurand's rows under the given settings, and any σ_pt that was saved."""
    if isinstance(table, Comparison):
        table = {"": table}
    if not (is_several(table) or isinstance(table, pd.DataFrame) or is_path(table)):
        raise refusal("nothing-to-score", kind=type(table).__name__)
    if isinstance(table, pd.DataFrame) or not (
        isinstance(table, Mapping) or is_saved_result(table)
    ):
        settings = Settings().updated(**given)
        return read_submissions(table, options, settings, has_reference, found), {}
    if options.cells or options.skip_columns or options.columns or options.column_units:
        raise refusal("table-already-read")
    parts: dict[str, Submissions] = {}
    sigmas: dict[str, Sigma] = {}
    if not isinstance(table, Mapping) and read_attributes(table).get("kind") == KIND:
        for name, result in scores_in(load(table)).items():
            frame, settings, origin, _ = contents_of(result.attrs)
            (parts[name],) = by_measurand(frame, settings.updated(**given), origin).values()
            sigmas[name] = json.loads(result.attrs["options"])["sigma_pt"]
        return parts, sigmas
    if not isinstance(table, Mapping):
        if is_link((reading := read_file(table).whole()).stored):
            raise refusal("nothing-to-score", kind="saved link")
        table = reading.comparisons
    for name, c in table.items():
        own = _of_comparison(require_comparison(c).require_scalar("scores"), given)
        if name and len(own) == 1:
            own = dict.fromkeys([str(name)], *own.values())
        parts |= own
    if not parts:
        raise refusal("no-measurands")
    return parts, sigmas


def _of_comparison(c: Comparison, given: Mapping[str, Any]) -> dict[str, Submissions]:
    """Return a comparison's rows, with those of its settings that bear on scores."""
    own, usual = c.settings.as_options(), Settings().as_options()
    everyone = [*dict.fromkeys(c.table["participant"])]
    kept = {name: own[name] for name in SETTINGS}
    kept |= {"exclude": c.excluded, "drop": find_participants(own["drop"], everyone, "drop")}
    frame, found = c.table, list(c.origin.findings)
    if unused := [name for name in own if name not in SETTINGS and own[name] != usual[name]]:
        found.append(warning("options-not-scored", option=unused))
    if c.settings.shared or c.settings.random_covariance is not None:
        # These two are then not the whole of a participant's uncertainty.
        frame = frame.drop(columns=["u_random", "u_systematic"], errors="ignore")
    origin = replace(c.origin, findings=tuple(found), faults=())
    return by_measurand(frame, Settings().updated(**kept | dict(given)), origin)


def _chosen(
    parts: Mapping[str, Submissions], options: FileOptions, found: list[Finding]
) -> list[str]:
    """Return the measurands that the options measurand and skip_measurands leave."""
    origin = next(iter(parts.values())).origin
    labels, wanted = Labels(parts, origin.axis), list(parts)
    if "" in parts and (options.measurand is not None or options.skip_measurands):
        raise refusal("table-names-no-measurand", file=origin.name)
    if options.measurand is not None:
        labels.require(str(options.measurand), "measurand", origin.name)
        wanted = labels.meant_by(str(options.measurand))
    skipped = []
    for typed in labels.split(options.skip_measurands):
        labels.require(typed, "skip_measurands", origin.name)
        skipped += labels.meant_by(typed)
    if skipped:
        file, option = origin.name, "skip_measurands"
        found.append(note("measurands-skipped", measurand=skipped, file=file, option=option))
    if not (kept := [name for name in wanted if name not in skipped]):
        raise refusal("all-measurands-skipped", file=origin.name)
    return kept


def _sections(
    parts: Mapping[str, Submissions],
    chosen: Collection[str],
    options: FileOptions,
    found: list[Finding],
) -> Iterator[tuple[str, str, Mapping[str, Any]]]:
    """Yield each chosen measurand that has a section, with that section's name and options."""
    origin, given = next(iter(parts.values())).origin, dict(options.sections)
    if given and "" in parts:
        raise refusal("table-names-no-measurand", file=origin.name)
    choice = Choice(origin.name, options, in_link=False)
    for name, typed in choice.sections([*parts], origin.axis, has_column=True).items():
        with in_section(typed):
            refuse_general(given[typed], IN_A_SECTION)
        if name in chosen:
            if unused := [key for key in given[typed] if key not in SCORING]:
                found.append(warning("options-not-scored", option=unused))
            yield name, typed, given[typed]


def _under(
    options: Mapping[str, Any],
    chosen: Mapping[str, Submissions],
    parts: Mapping[str, Submissions],
    file_options: FileOptions,
    found: list[Finding],
) -> dict[str, Submissions]:
    """Return the chosen measurands under any of the options reference, exclude and drop.

    These may name whoever and whatever is in the other ``parts`` of the table.
    """
    everyone = [*dict.fromkeys(x for part in parts.values() for x in part.table["participant"])]
    keys = [key for key in ("exclude", "drop") if key in options]
    named = {key: find_participants(as_names(options[key]), everyone, key) for key in keys}
    entries = _reference(options.get("reference"), parts, file_options, found)
    reference = Settings().updated(reference=entries).reference
    refuse_shared(reference, chosen.values())

    def changed(part: Submissions) -> Submissions:
        here = set(part.table["participant"])
        own = {key: [x for x in people if x in here] for key, people in named.items()}
        settings = part.settings.updated(**own)
        if "reference" not in options:
            return replace(part, settings=settings)
        origin = less_reference_columns(part.origin)
        return replace(part, settings=replace(settings, reference=reference), origin=origin)

    return {name: changed(part) for name, part in chosen.items()}


def _reference(
    value: Any, parts: Mapping[str, Submissions], options: FileOptions, found: list[Finding]
) -> Any:
    """Return the option reference as the settings take it."""
    if Settings.declared()["reference"].is_file(value):
        return reference_in_file(value, parts, options, found)
    if not (isinstance(value, str) and "=" in value):
        return _exact_if_bare(value)
    entries = []
    for name, typed in _for_each("reference", value, parts).items():
        (given,) = as_given(_exact_if_bare(typed))
        own = (parts[name].table.cells.get(kind, [""])[0] for kind in ("measurand", "artefact"))
        entries.append((*own, given.value, given.u))
    return entries


def _exact_if_bare(value: Any) -> Any:
    """Return a bare number as a reference value with the u of 0, and anything else as it is."""
    if isinstance(value, Real) or (isinstance(value, str) and re.fullmatch(_NUMBER, value.strip())):
        return [("", "", str(value).strip().replace("−", "-"), 0.0)]
    return value


def _for_each(
    option: str, value: str | Mapping[str, Any], parts: Mapping[str, Submissions]
) -> dict[str, Any]:
    """Return a mapping, or a text such as Pb=0.2,Cd=5%, by the names of the parts that it means."""
    given = pairs(option, names(option, value)) if isinstance(value, str) else value
    origin = next(iter(parts.values())).origin
    if "" in parts:
        raise refusal("table-names-no-measurand", file=origin.name)
    labels = Labels(parts, origin.axis)
    for typed in given:
        labels.require(str(typed), option, origin.name)
    return {name: x for key, x in given.items() for name in labels.meant_by(str(key))}


def _sigmas(value: Any, parts: Mapping[str, Submissions], chosen: list[str]) -> dict[str, Sigma]:
    """Return the option sigma_pt for each measurand that it is given for."""
    if isinstance(value, Mapping) or (isinstance(value, str) and "=" in value):
        return {name: _sigma(x) for name, x in _for_each("sigma_pt", value, parts).items()}
    sigma, units = _sigma(value), {parts[name].settings.unit for name in chosen}
    if isinstance(sigma, float) and len(units) > 1:
        raise refusal("one-sigma-for-several-units", units=sorted(units))
    return dict.fromkeys(chosen, sigma)


def _sigma(value: Any) -> Sigma:
    """Return one σ_pt as a number above 0, or as such a number before %."""
    is_percentage = False
    if isinstance(value, str):
        if not (typed := re.fullmatch(rf"\s*({_NUMBER})\s*(%?)\s*", value)):
            raise refusal("bad-sigma-pt", value=value)
        value, is_percentage = float(typed[1].replace("−", "-")), bool(typed[2])
    if value is None:
        return None
    check_number("sigma_pt", value, above=0)
    number = check_number("sigma_pt", value, at_least=1e-60, at_most=1e60)
    return f"{number:.15g}%" if is_percentage else number


def is_scored(result: object) -> TypeGuard[xr.Dataset]:
    """Return whether something is a result of ``kc.scores``."""
    return isinstance(result, xr.Dataset) and result.attrs.get("kind") == KIND


def scores_in(result: xr.Dataset) -> dict[str, xr.Dataset]:
    """Return scores by measurand, each with only its own participants, unit and findings.

    The name of a table's only measurand may be empty.
    """
    if "participant" not in result.dims or not {*_SHOWN, *_SHOWN_FOR_EACH, *SCORES} <= set(result):
        raise refusal("summary-needs-whole-result")
    if "measurands" not in result.attrs:
        return {result.attrs["measurand"]: result}
    kept = selected(dict.fromkeys(result.attrs["measurands"]), result)
    if "measurand" not in result.coords and len(kept) > 1:
        raise refusal("measurand-label-dropped", measurands=list(kept))
    return dict(zip(kept, unstack_measurands(result, kept), strict=True))
