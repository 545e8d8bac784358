"""``kc.link``: regional participants' DoE against a primary comparison's reference value."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kcbayes.arrays import diagonal, dot, ratio, standard_deviation
from kcbayes.errors import InputError
from kcbayes.files import PathLike
from kcbayes.io.reader import read_primary
from kcbayes.io.reading import Reading
from kcbayes.linking.chain import Chain, stored_chains
from kcbayes.linking.published import Published
from kcbayes.linking.solution import Linked
from kcbayes.model.comparison import Comparison, require_comparison
from kcbayes.model.labels import artefact_key, participant_key
from kcbayes.options import is_path
from kcbayes.protocol.chi_squared import LEVEL
from kcbayes.results.labelling import K_EXPANDED, Units, Variable, labelled, text_array
from kcbayes.results.provenance import is_link, provenance, selected, stored_comparisons
from kcbayes.wording.phrases import listing

_ON_BILATERAL = (
    "Unlike those within one comparison, the bilateral DoE across a link can depend on the primary "
    "weights. With several linking participants, those weights affect how much each link counts."
)


def link(
    primary: Comparison | xr.Dataset | pd.DataFrame | PathLike,
    regional: Comparison | Sequence[Comparison],
    *,
    correlation: float | Mapping[str, float] | None = None,
    u_reference: float | None = None,
    coverage_factor: float | None = None,
) -> xr.Dataset:
    """Return the regional participants' DoE against the primary comparison's reference value.

    A participant in both has the same Δ in both, and keeps its primary DoE. Nothing in the
    primary comparison changes, and the regional weights do not matter.

    Args:
        primary: a comparison, its fit, an earlier link, or a published table with ``participant``,
            ``doe``, ``u`` (or ``U`` and ``k``) and perhaps ``weight``. Each may be a path.
        regional: one comparison, or a list. Each is linked to all that come before it.
        correlation: between a linking participant's φ in the two comparisons, for all or by
            name. The default is 1. A table with only ``u`` has no φ: then it must be given, and
            applies to ``u``.
        u_reference: the standard uncertainty of a published table's reference value.
        coverage_factor: the k of a published table that states none.
    """
    regionals = list(regional) if isinstance(regional, list | tuple) else [regional]
    source: Any = primary
    if is_path(source):
        reading = read_primary(source, coverage_factor=coverage_factor)
    elif isinstance(source, pd.DataFrame):
        reading = Reading({}, "", published=source)
    elif isinstance(source, xr.Dataset) and "input_table" in source.attrs:
        stored = selected(stored_comparisons(source.attrs), source)
        reading = Reading(stored, "", stored=source.attrs)
    else:
        reading = Reading({"": require_comparison(source)}, "")
    chain = chain_to(reading, regionals, correlation, u_reference, coverage_factor)
    return labelled_link(Linked(chain))


def measurand_of(c: Comparison) -> str:
    table = c.listed_table
    return str(table["measurand"].iloc[0]) if "measurand" in table else ""


def chain_to(
    primary: Reading,
    regionals: Sequence[Any],
    correlation: Any = None,
    u_reference: float | None = None,
    coverage_factor: float | None = None,
    by_name: bool = False,
) -> Chain:
    """Return the chain for one measurand. Unless ``by_name``, a lone primary serves any."""
    if not regionals:
        raise InputError("regional: give a comparison, or a list of them.")
    first = require_comparison(regionals[0])
    name, relative = measurand_of(first), first.settings.relative
    if primary.published is not None:
        if by_name and "measurand" not in primary.published:
            raise InputError(
                'The published table has no column "measurand". Choose one with --measurand.'
            )
        unit = Units(first).doe
        table = Published.of(primary.published, name, unit, relative, u_reference, coverage_factor)
        return Chain(table).extended(regionals, correlation)
    if u_reference is not None:
        raise InputError("u_reference is for a published table. This primary has its own.")
    if (kind := primary.stored.get("kind")) in ("median", "posterior", "exact posterior"):
        raise InputError(
            f"The primary is a {kind}, whose DoE are not linear in the results. To link to those, "
            "give them as a published table."
        )
    chains = {key: Chain(c) for key, c in primary.comparisons.items()}
    if is_link(primary.stored):
        chains = {
            key: chain for key, chain in stored_chains(primary.stored).items() if key in chains
        }
    if (by_name and name) or len(chains) > 1:
        chains = {key: x for key, x in chains.items() if artefact_key(key) == artefact_key(name)}
    if not chains:
        raise InputError(
            f"The primary comparison has no measurand {name or 'without a name'}. Choose one with "
            "--measurand."
        )
    return next(iter(chains.values())).extended(regionals, correlation)


def labelled_link(linked: Linked) -> xr.Dataset:
    chain, S, x = linked.chain, linked.S, linked.x
    raw = [member for member in chain.members if isinstance(member, Comparison)]
    notes, unit = _check_alike(raw), next(filter(None, (Units(c).doe for c in raw)), "")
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
    notes += [*linked.notes, *(note for side in linked.sides for note in side.notes), _ON_BILATERAL]
    names_of_tables = ["Primary comparison", *chain.names[1:-1]]
    for member, name in zip(chain.members, names_of_tables, strict=False):
        for note in member.notes if isinstance(member, Comparison) else ():
            warning = "Warning: " * note.startswith("Warning: ")
            notes.append(f"{warning}{name}: {note.removeprefix(warning)}")
    verdict = " ".join(_verdict(linked, k, len(shown) > 1) for k in shown)
    options = {"correlation": chain.correlations[-1]}
    attrs = provenance(chain.regionals[-1], "link", options, notes, verdict) | chain.record
    if isinstance(chain.primary, Published):
        attrs["notes"] = [n for n in attrs["notes"] if "coverage_factor was not used" not in n]
    labels = {"participant": names, "participant_other": others, "participant_regional": names}
    return labelled(
        chain.regionals[-1], variables, attrs, **{k: text_array(n) for k, n in labels.items()}
    )


def _check_alike(comparisons: list[Comparison]) -> list[str]:
    if len({c.settings.relative for c in comparisons}) > 1:
        raise InputError(
            "Only one of the comparisons is relative. Set relative on both or neither."
        )
    units = dict.fromkeys(c.unit for c in comparisons)
    if comparisons[0].settings.relative or len(units) == 1:
        return []
    if len(stated := [*filter(None, units)]) > 1:
        raise InputError(f"The comparisons are in {listing(stated)}. Give them in the same unit.")
    return [f"Only one table states a unit. Both were taken in {stated[0]}."]


def _verdict(linked: Linked, k: int, several: bool) -> str:
    names, test = linked.links(k), linked.test(slice(k, k + 1))
    what = linked.chain.names[k + 1] if several else "the comparisons"
    if not test.dof:
        return f"{names[0]} alone links {what}, so the link cannot be tested."
    agree = "agree" if test.p >= LEVEL else "do not agree"
    finding = f"They {agree} on the offset{' between the two' * (not several)} ({test})."
    doubt = " The uncertainties of the link do not allow for that." * (test.p < LEVEL)
    return f"{listing(names)} link {what}. {finding}{doubt}"
