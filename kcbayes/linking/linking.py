"""``kc.link``: regional participants' DoE against a primary comparison's reference value."""

from collections.abc import Mapping, Sequence
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kcbayes.arrays import diagonal, dot, ratio, standard_deviation
from kcbayes.errors import check_number, refusal
from kcbayes.files import PathLike
from kcbayes.finding import Finding, answer, note, warning
from kcbayes.io.reader import read_primary
from kcbayes.io.reading import Reading
from kcbayes.linking.chain import Chain, checked_correlation, stored_chains
from kcbayes.linking.published import Published
from kcbayes.linking.solution import Linked
from kcbayes.model.comparison import Comparison, require_comparison
from kcbayes.model.labels import artefact_key, participant_key
from kcbayes.montecarlo.progress import Progress, to_the_end
from kcbayes.options import is_path
from kcbayes.protocol.chi_squared import LEVEL
from kcbayes.results.findings import as_attributes, stored_findings
from kcbayes.results.labelling import K_EXPANDED, Units, Variable, labelled, text_array
from kcbayes.results.measurands import (
    Comparisons,
    Measurand,
    each_measurand,
    is_several,
    stack_measurands,
)
from kcbayes.results.provenance import is_link, provenance, selected, stored_comparisons
from kcbayes.wording.links import PRIMARY_HEADING, name_by_place


def link(
    primary: Comparisons | xr.Dataset | pd.DataFrame | PathLike,
    regional: Comparisons | Sequence[Comparisons],
    *,
    correlation: float | Mapping[str, float] | None = None,
    u_reference: float | None = None,
    coverage_factor: float | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Return the regional participants' DoE against the primary comparison's reference value.

    A participant in both has the same Δ in both, and keeps its primary DoE. Nothing in the
    primary comparison changes, and the regional weights do not matter. The finding ``"link"``
    says whether the linking participants agree.

    If any comparison is given as a mapping from ``read_all``, the result is along ``measurand``.
    Measurands are matched by name. Each regional one must be in the primary comparison and in the
    last regional one, and each of a primary mapping must have a regional partner.

    Args:
        primary: a comparison or a mapping of them, a fit, an earlier link, or a published table
            with ``participant``, ``doe``, ``u`` (or ``U`` and ``k``) and perhaps ``weight`` and
            ``measurand``. It may be the path of a table or of a saved result.
        regional: one comparison or one mapping, or a list of those. Each is linked to all that
            come before it.
        correlation: between a linking participant's φ in the two comparisons, for all or by
            name. The default is 1. A table with only ``u`` has no φ: then it must be given, and
            applies to ``u``.
        u_reference: the standard uncertainty of a published table's reference value.
        coverage_factor: the k of a published table that states none.
        progress: called with the work done and the work expected.

    >>> import kcbayes as kc
    >>> regional = kc.read("examples/link-regional.csv")
    >>> linked = kc.link("examples/link-published.csv", regional, correlation=0.8)
    >>> linked["participant"][linked["linking"]].values.tolist()
    ['Lab2', 'Lab5']
    >>> [f.data["answer"] for f in kc.findings(linked) if f.code == "link"]
    ['yes']
    """
    regionals = list(regional) if isinstance(regional, list | tuple) else [regional]
    reading = _as_reading(primary, coverage_factor)
    if not regionals:
        raise refusal("no-regional-comparison", option="regional")
    options = correlation, u_reference, coverage_factor
    if not any(map(is_several, [primary, *regionals])):
        with to_the_end(progress):
            return labelled_link(Linked(chain_to(reading, regionals, *options)))

    last = name_by_place(len(regionals), len(regionals))
    chains = chains_to(reading, [*map(_as_mapping, regionals)], last, *options)
    if is_several(primary) and len(primary) > 1:
        linked = {*map(artefact_key, chains)}
        if unlinked := [name for name in reading.comparisons if artefact_key(name) not in linked]:
            raise refusal("primary-measurand-not-linked", measurand=unlinked)
    with to_the_end(progress) as told:
        links = each_measurand(chains, lambda each: labelled_link(Linked(each.given)), told)
        return stack_measurands(links)


def _as_reading(primary: Any, coverage_factor: float | None) -> Reading:
    """Return a link's primary comparison, given in any form, as if it was read from a file."""
    if is_path(primary):
        return read_primary(primary, coverage_factor=coverage_factor).whole()
    if isinstance(primary, pd.DataFrame):
        return Reading({}, "", published=primary)
    if isinstance(primary, xr.Dataset) and "input_table" in primary.attrs:
        stored = selected(stored_comparisons(primary.attrs), primary)
        return Reading(stored, "", stored=primary.attrs)
    return Reading(_as_mapping(primary), "")


def _as_mapping(given: Any) -> dict[str, Comparison]:
    """Return comparisons by measurand. A lone one has the name that ``read_all`` would give it."""
    if not is_several(given):
        c = require_comparison(given)
        return {measurand_of(c) or PurePath(c.origin.name).stem: c}
    if not given:
        raise refusal("no-measurands")
    return {str(name): require_comparison(c) for name, c in given.items()}


def measurand_of(c: Comparison) -> str:
    """Return the measurand that a comparison's table names, or "" if it names none."""
    table = c.listed_table
    return str(table["measurand"].iloc[0]) if "measurand" in table else ""


def chains_to(
    primary: Reading,
    regionals: Sequence[Mapping[str, Comparison]],
    last_name: str,
    correlation: Any = None,
    u_reference: float | None = None,
    coverage_factor: float | None = None,
) -> dict[str, Chain]:
    """Return a chain for each measurand of the last regional comparison, matched by name.

    ``last_name`` is what an error calls that comparison.
    """
    correlation = checked_correlation(correlation)
    if u_reference is not None:
        check_number("u_reference", u_reference, at_least=0)
    tables = regionals_by_measurand(regionals, last_name)
    by_name = len(tables) > 1 or any(map(measurand_of, primary.comparisons.values()))

    def chain(each: Measurand[list[Comparison]]) -> Chain:
        # The one comparison of a table that names no measurand goes by its file, which is no name.
        is_named = len(tables) > 1 or all(map(measurand_of, each.given))
        name = each.name if is_named else None
        return chain_to(
            primary, each.given, correlation, u_reference, coverage_factor, by_name, name
        )

    return each_measurand(tables, chain)


def regionals_by_measurand(
    regionals: Sequence[Mapping[str, Comparison]], last_name: str
) -> dict[str, list[Comparison]]:
    """Return the regional comparisons of each measurand of the last one."""
    last = regionals[-1]
    if all(len(own) == 1 for own in regionals):
        tables = [c for own in regionals for c in own.values()]
        if len({*map(measurand_of, tables)} - {""}) < 2:
            return dict.fromkeys(last, tables)
    if lost := sorted({name for own in regionals for name in own} - {*last}):
        raise refusal("regional-lacks-measurand", file=last_name, measurand=lost)
    return {name: [own[name] for own in regionals if name in own] for name in last}


def chain_to(
    primary: Reading,
    regionals: Sequence[Any],
    correlation: Any = None,
    u_reference: float | None = None,
    coverage_factor: float | None = None,
    by_name: bool = False,
    measurand: str | None = None,
) -> Chain:
    """Return the chain for one measurand, by default the one that the first regional table names.

    Unless ``by_name``, a primary comparison of one measurand serves any.
    """
    first = require_comparison(regionals[0])
    name, relative = measurand or measurand_of(first), first.settings.relative
    if primary.published is not None:
        if by_name and "measurand" not in primary.published:
            raise refusal("published-lacks-measurand-column")
        unit = Units(first).doe
        table = Published.of(primary.published, name, unit, relative, u_reference, coverage_factor)
        return Chain(table).extended(regionals, correlation)
    if u_reference is not None:
        raise refusal("primary-has-own-u-reference")
    if (kind := primary.stored.get("kind")) in ("median", "posterior", "exact posterior"):
        raise refusal("primary-not-linear", kind=kind)
    chains = {key: Chain(c) for key, c in primary.comparisons.items()}
    if is_link(primary.stored):
        chains = {
            key: chain for key, chain in stored_chains(primary.stored).items() if key in chains
        }
    if (by_name and name) or len(chains) > 1:
        chains = {key: x for key, x in chains.items() if artefact_key(key) == artefact_key(name)}
    if not chains:
        raise refusal("primary-lacks-measurand", measurand=name or None)
    return next(iter(chains.values())).extended(regionals, correlation)


def labelled_link(linked: Linked) -> xr.Dataset:
    """Return a solved link as a result, with its findings and all that is needed to repeat it."""
    chain, S, x = linked.chain, linked.S, linked.x
    raw = [member for member in chain.members if isinstance(member, Comparison)]
    findings, unit = _check_alike(raw), next(filter(None, (Units(c).doe for c in raw)), "")
    names, maps = linked.participants(slice(chain.earlier + 1, None))
    others, their_maps = linked.participants(slice(-1))
    covariance = maps @ S @ maps.T
    doe, u = maps @ x, standard_deviation(diagonal(covariance))
    variance = u[:, None] ** 2 + dot(their_maps @ S, their_maps) - 2 * maps @ S @ their_maps.T
    keys, their_keys = (np.array([*map(participant_key, n)], object) for n in (names, others))
    u_across = standard_deviation(variance) * (keys[:, None] != their_keys)
    shown = range(chain.earlier, len(linked.steps))
    links = {participant_key(name) for k in shown for name in linked.links(k)}
    across, within = ("participant", "participant_other"), ("participant", "participant_regional")
    variables = {
        "doe": Variable("participant", doe, "DoE against the primary reference value", unit),
        "u_doe": Variable("participant", u, "standard uncertainty of the DoE", unit),
        "expanded_u_doe": Variable(
            "participant", K_EXPANDED * u, "expanded uncertainty of the DoE (k = 2)", unit
        ),
        "en": Variable("participant", ratio(doe, K_EXPANDED * u), "DoE over its expanded u"),
        "linking": Variable("participant", [key in links for key in keys], "participant links"),
        "bilateral": Variable(across, doe[:, None] - their_maps @ x, "DoE, row less column", unit),
        "u_bilateral": Variable(across, u_across, "standard uncertainty of bilateral", unit),
        "covariance_doe": Variable(
            within, covariance, "covariance of the DoE", unit and f"({unit})^2"
        ),
        **linked.test(slice(chain.earlier, None)).variables(
            "link", "for the agreement of the linking participants"
        ),
    }
    findings += [*_on_measurands(raw), *_notes(linked), _verdict(linked)]
    options = {"correlation": chain.correlations[-1]}
    attrs = provenance(chain.regionals[-1], "link", options, findings) | chain.record
    if isinstance(chain.primary, Published):
        # The regional tables are given the coverage factor too, which the published one may use.
        attrs |= as_attributes(
            each for each in stored_findings(attrs) if each.code != "unused-coverage-factor"
        )
    labels = {"participant": names, "participant_other": others, "participant_regional": names}
    return labelled(
        chain.regionals[-1], variables, attrs, **{k: text_array(n) for k, n in labels.items()}
    )


def _check_alike(comparisons: list[Comparison]) -> list[Finding]:
    """Refuse comparisons whose DoE are on different scales, and note a unit that is assumed."""
    if len({c.settings.relative for c in comparisons}) > 1:
        raise refusal("link-partly-relative")
    units = dict.fromkeys(c.unit for c in comparisons)
    if comparisons[0].settings.relative or len(units) == 1:
        return []
    if len(stated := [*filter(None, units)]) > 1:
        raise refusal("link-units-differ", units=stated)
    return [note("link-unit-assumed", unit=stated[0])]


def _on_measurands(comparisons: list[Comparison]) -> list[Finding]:
    """Return a warning if the tables name different measurands, which may be other spellings."""
    names = {artefact_key(name): name for name in map(measurand_of, comparisons) if name}
    return [warning("link-measurands-differ", names=names.values())] if len(names) > 1 else []


def _notes(linked: Linked) -> list[Finding]:
    """Return the link's notes and warnings, and those of each comparison but the last."""
    chain = linked.chain
    findings = [*linked.findings, *(each for side in linked.sides for each in side.findings)]
    headings = [PRIMARY_HEADING, *chain.names[1:-1]]
    for member, heading in zip(chain.members[:-1], headings, strict=True):
        if isinstance(member, Comparison):
            findings += [each.under(heading) for each in member.findings]
    return findings


def _verdict(linked: Linked) -> Finding:
    """Return whether the linking participants agree, with a reason for each regional comparison.

    The answer is no if those of any comparison disagree, and else doubt if any has only one.
    """
    chain, reasons = linked.chain, []
    shown = range(chain.earlier, len(linked.steps))
    for k in shown:
        names, test = linked.links(k), linked.test(slice(k, k + 1))
        table = chain.names[k + 1] if len(shown) > 1 else None
        if not test.dof:
            reason = answer("link-not-testable", answer="doubt", participant=names[0], table=table)
        else:
            agree = "yes" if test.p >= LEVEL else "no"
            facts: dict[str, Any] = {"participant": names, "table": table, **test.figures}
            reason = answer("link-tested", answer=agree, **facts)
        reasons.append(reason)
    answers = {reason.data["answer"] for reason in reasons}
    has_several_links = any(len(linked.links(k)) > 1 for k in range(len(linked.steps)))
    return answer(
        "link",
        answer=next(worst for worst in ("no", "doubt", "yes") if worst in answers),
        participant=list(dict.fromkeys(name for k in shown for name in linked.links(k))),
        reasons=reasons,
        details=[note("bilateral-across-link")] if has_several_links else [],
        **linked.test(slice(chain.earlier, None)).figures,
    )
