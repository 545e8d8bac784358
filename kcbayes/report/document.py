"""A report before it has a form."""

import operator
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TypeAlias

from matplotlib.axes import Axes

from kcbayes.montecarlo.progress import Progress, counted
from kcbayes.report.table import Equation, Heading, Table


@dataclass(frozen=True)
class Picture:
    """A plot, to be drawn on some axes. ``name`` is for its file, so it holds no user's label."""

    name: str
    draw: Callable[[Axes], Axes]
    caption: str


@dataclass(frozen=True)
class Points:
    """A list with bullets."""

    texts: list[str]

    def __bool__(self) -> bool:
        return bool(self.texts)


Item: TypeAlias = str | Heading | Equation | Points | Table | Picture


@dataclass(frozen=True)
class Section:
    title: str
    items: list[Item]


@dataclass(frozen=True)
class Document:
    """A title, and sections in named parts. The first part has no name, and others start a page."""

    title: str
    parts: Mapping[str, list[Section]]
    facts: Mapping[str, str] = field(default_factory=dict)
    """The lines of the title block, by their labels."""

    @property
    def items(self) -> Iterator[Item]:
        return (item for part in self.parts.values() for section in part for item in section.items)

    def reporting(self, progress: Progress | None) -> "Document":
        """Return the document with pictures that each report when they are drawn."""
        count = sum(isinstance(item, Picture) for item in self.items)
        call = counted(operator.call, count + 1, progress)  # The last is then still to be saved.

        def told(item: Item) -> Item:
            if not isinstance(item, Picture):
                return item
            return replace(item, draw=lambda axes: call(lambda: item.draw(axes)))

        parts = {
            name: [Section(section.title, [*map(told, section.items)]) for section in part]
            for name, part in self.parts.items()
        }
        return replace(self, parts=parts)

    def numbered(self) -> Iterator[tuple[str, list[tuple[str, list[tuple[int, Item]]]]]]:
        """Yield the parts and their sections, with each item's number among those of its kind."""
        counts = Counter[type]()

        def number(item: Item) -> tuple[int, Item]:
            counts[type(item)] += 1
            return counts[type(item)], item

        for name, sections in self.parts.items():
            yield name, [(section.title, [*map(number, section.items)]) for section in sections]


def sections(contents: Mapping[str, Iterable[Item]]) -> list[Section]:
    """Return a section for each title, less empty items, and less sections that have no others."""
    found = (Section(title, [item for item in items if item]) for title, items in contents.items())
    return [section for section in found if section.items]
