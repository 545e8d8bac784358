"""Draw the errors of every source, and build data sets from them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from kcbayes.arrays import Matrix, Operator, Vector
from kcbayes.errors import check_choice, refusal
from kcbayes.finding import Finding, note
from kcbayes.model.source import Source, source_named

EXCESS_KURTOSIS = {
    "normal": 0.0,
    "rectangular": -1.2,
    "triangular": -0.6,
    "arcsine": -1.5,
    "laplace": 3.0,
}
_CACHED_NUMBERS = 30_000
"""Data sets are made in batches of about this many numbers, which stay in the processor's cache."""


def fill(rng: np.random.Generator, distribution: str, out: Matrix) -> None:
    """Fill an array with independent draws of mean 0 and variance 1."""
    match distribution:
        case "normal":
            rng.standard_normal(out=out)
        case "rectangular":
            out[:] = rng.uniform(-math.sqrt(3), math.sqrt(3), out.shape)
        case "triangular":
            out[:] = rng.triangular(-math.sqrt(6), 0, math.sqrt(6), out.shape)
        case "arcsine":
            out[:] = math.sqrt(2) * np.cos(rng.uniform(0, math.pi, out.shape))
        case "laplace":
            out[:] = rng.laplace(0, math.sqrt(0.5), out.shape)


def shaped(
    sources: Sequence[Source], distribution: str | Mapping[str, str]
) -> tuple[list[Source], list[Finding]]:
    """Return the sources with one distribution for all, or some by name, and the findings."""
    present = list(dict.fromkeys(s.name for s in sources if s.u.any() or s.kind == "transit"))
    if isinstance(distribution, Mapping):
        shapes = {source_named(name, sources) or name: x for name, x in distribution.items()}
    else:
        shapes = dict.fromkeys(present, distribution)
    for name, shape in shapes.items():
        check_choice("distribution", shape, list(EXCESS_KURTOSIS))
        if name not in present:
            raise refusal("distribution-of-unknown-source", source=str(name), sources=present)
    sources = [
        replace(source, distribution=shapes.get(source.name, "normal")) for source in sources
    ]
    findings = [
        note(
            "correlated-draws-are-mixtures",
            option="distribution",
            source=source.name,
            distribution=source.distribution,
        )
        for source in sources
        if source.distribution != "normal" and source.correlation is not None
    ]
    return sources, findings


def as_recorded(distribution: str | Mapping[str, str]) -> str | dict[str, str]:
    """Return the option ``distribution`` in a form that JSON holds."""
    return distribution if isinstance(distribution, str) else dict(distribution)


class DataMaker:
    """Makes Y = fitted + the errors of every source, one data set a column.

    The standard draws z have one row for each group of each source, and a last row of ones.
    """

    def __init__(self, sources: Sequence[Source], fitted: Vector) -> None:
        ends = np.cumsum([source.groups for source in sources])
        self.sources = list(sources)
        self.rows_of = [slice(end - s.groups, end) for s, end in zip(sources, ends, strict=True)]
        columns = [*(source.factor for source in sources), sparse.csr_array(fitted[:, None])]
        self.loading: Operator = sparse.hstack(columns, format="csr")

    def batches(
        self, rng: np.random.Generator, draws: int
    ) -> Iterator[tuple[slice, Matrix, Matrix]]:
        """Yield the columns of each batch among all the draws, its z and its Y."""
        size = self.loading.shape[1]
        step = max(16, _CACHED_NUMBERS // size)
        z = np.ones((size, 0))
        for start in range(0, draws, step):
            count = min(step, draws - start)
            if z.shape[1] != count:
                z = np.ones((size, count))
            for source, rows in zip(self.sources, self.rows_of, strict=True):
                fill(rng, source.distribution, z[rows])
            yield slice(start, start + count), z, self.loading @ z
