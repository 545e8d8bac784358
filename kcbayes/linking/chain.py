"""A primary comparison and the regional ones that are linked to it in turn: what a link stores."""

import json
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, TypeAlias

from kcbayes.errors import check_number
from kcbayes.linking.published import Published, rebuilt
from kcbayes.linking.side import Side, standards_of
from kcbayes.model.comparison import Comparison, require_comparison
from kcbayes.model.labels import as_label
from kcbayes.results.provenance import by_measurand, stored_comparisons
from kcbayes.wording.links import name_by_place

Correlation: TypeAlias = float | dict[str, float] | None


def checked_correlation(correlation: Any) -> Correlation:
    """Return the option ``correlation`` as None, one number, or a number for each name."""

    def checked(r: Any) -> float:
        return check_number("correlation", r, at_least=-1, at_most=1)

    if isinstance(correlation, Mapping):
        return {as_label(name): checked(r) for name, r in correlation.items()}
    return None if correlation is None else checked(correlation)


@dataclass(frozen=True)
class Chain:
    """Each regional comparison is linked to all that come before it, which do not change.

    Attributes:
        correlations: one for each regional comparison.
        earlier: how many of those were linked before, so that their results are not shown again.
    """

    primary: Comparison | Published
    regionals: tuple[Comparison, ...] = ()
    correlations: tuple[Correlation, ...] = ()
    earlier: int = 0

    def extended(self, regionals: Sequence[Comparison], correlation: Any) -> Self:
        """Return the chain with further regional comparisons, which alone are then shown."""
        added = (*self.regionals, *map(require_comparison, regionals))
        for member in (self.primary, *added):
            if isinstance(member, Comparison):
                member.require_scalar("link")
        return replace(self, regionals=added, earlier=len(self.regionals)).correlated(correlation)

    def correlated(self, correlation: Any) -> Self:
        """Return the chain with a correlation for the regional comparisons that are shown."""
        shown = [checked_correlation(correlation)] * (len(self.regionals) - self.earlier)
        return replace(self, correlations=(*self.correlations[: self.earlier], *shown))

    @property
    def members(self) -> tuple[Comparison | Published, ...]:
        return self.primary, *self.regionals

    @property
    def names(self) -> list[str]:
        """A name for each member. Those that have none of their own go by their place."""
        given = [m.name if isinstance(m, Published) else m.origin.name for m in self.members]
        return [
            name_by_place(place, len(self.regionals))
            if name == "the table" or given.count(name) > 1
            else name
            for place, name in enumerate(given)
        ]

    def sides(self) -> list[Side]:
        """Return each member's DoE and errors, as the algebra of the link takes them."""
        raw = [member for member in self.members if isinstance(member, Comparison)]
        counts = Counter(standard for c in raw for standard in standards_of(c))
        shared = {standard for standard, count in counts.items() if count > 1}
        return [
            rebuilt(m) if isinstance(m, Published) else Side.of(m, shared) for m in self.members
        ]

    def coded(self, table: Callable[[Comparison], Comparison], name: Callable[[str], str]) -> Self:
        """Return the chain with other names for its participants."""
        first = self.primary
        return replace(
            self,
            primary=table(first)
            if isinstance(first, Comparison)
            else first.renamed([*map(name, first.participants)]),
            regionals=tuple(map(table, self.regionals)),
            correlations=tuple(
                {name(n): r for n, r in x.items()} if isinstance(x, dict) else x
                for x in self.correlations
            ),
        )

    @property
    def record(self) -> dict[str, str]:
        """A link's attributes, beside those of its last regional comparison."""
        first = self.primary
        links = {
            "published": first.record if isinstance(first, Published) else None,
            "between": [c.record for c in self.regionals[:-1]],
            "correlations": self.correlations,
            "earlier": self.earlier,
        }
        of_primary = first.record if isinstance(first, Comparison) else {}
        return {"links": json.dumps(links), **{f"primary_{k}": x for k, x in of_primary.items()}}


def stored_chains(attrs: Mapping[str, Any]) -> dict[str, Chain]:
    """Return the chains that a link's attributes carry, by measurand."""
    chains = {}
    for name, last in stored_comparisons(attrs).items():
        own = by_measurand(attrs, name)
        # Format 1 has no "links": a link was of one table to one table.
        given = json.loads(own["options"]).get("correlation")
        links: dict[str, Any] = {"correlations": [given], "earlier": 0}
        links |= json.loads(own.get("links", "{}"))
        primary = (
            Published.from_record(links["published"])
            if links.get("published")
            else Comparison.from_record(
                {k: own[f"primary_{k}"] for k in ("settings", "input_table")}
            )
        )
        regionals = (*map(Comparison.from_record, links.get("between", [])), last)
        chains[name] = Chain(primary, regionals, tuple(links["correlations"]), links["earlier"])
    return chains
