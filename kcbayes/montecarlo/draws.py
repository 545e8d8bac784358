"""Draw the errors of every source, and build data sets from them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from kcbayes.arrays import Matrix, Operator, Vector
from kcbayes.errors import refusal
from kcbayes.finding import Finding, note
from kcbayes.model.law import Law, Shape
from kcbayes.model.source import Source, source_named
from kcbayes.montecarlo.laws import Distribution, checked_laws

_CACHED_NUMBERS = 30_000
"""Data sets are made in batches of about this many numbers, which stay in the processor's cache.

The numbers that a seed gives depend on it.
"""
_QUICK_NUMBERS = 100_000
"""The batch of ``fill_quickly``, whose many steps each cost a call."""


def fill(rng: np.random.Generator, distribution: Shape, out: Matrix) -> None:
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
        case Law() as law:
            out[:] = (law.sample(out.shape, rng) - law.mean) / law.sd
            if not np.isfinite(out).all():
                raise refusal("law-draws-no-number", distribution=law.name)


def fill_quickly(rng: np.random.Generator, distribution: Shape, out: Matrix) -> None:
    """Fill an array as ``fill`` does, but with other normal numbers, which have 7 digits.

    They are Box and Muller's pairs r cos a and r sin a, of which a processor makes several at once
    in single precision. NumPy's own generator is no quicker in single than in double. Rounding
    changes no probability, and neither mean nor variance, by as much as 1e-6. The 53 bits that r
    starts from let it reach 8.57, where 24 would cut the tails at 5.77.
    """
    if distribution != "normal":
        fill(rng, distribution, out)
        return
    half = (len(out) + 1) // 2
    radius = np.sqrt(-2 * np.log((1 - rng.random(out[:half].shape)).astype(np.float32)))
    # Each 64 bits of the generator give two angles, from −π to π.
    bits = rng.bit_generator.random_raw((radius.size + 1) // 2).view(np.int32)[: radius.size]
    angle = bits.reshape(radius.shape).astype(np.float32) * (math.tau / 2**32)
    out[:half] = radius * np.cos(angle)
    out[half:] = (radius * np.sin(angle))[: len(out) - half]


def shaped(
    sources: Sequence[Source], distribution: Distribution
) -> tuple[list[Source], list[Finding]]:
    """Return the sources with one distribution for all, or some by name, and the findings."""
    present = list(dict.fromkeys(s.name for s in sources if s.u.any() or s.kind == "transit"))
    laws = checked_laws(distribution)
    if isinstance(laws, dict):
        shapes = {source_named(name, sources) or name: law for name, law in laws.items()}
    else:
        shapes = dict.fromkeys(present, laws)
    for name in shapes:
        if name not in present:
            raise refusal("distribution-of-unknown-source", source=str(name), sources=present)
    sources = [
        replace(source, distribution=shapes.get(source.name, "normal")) for source in sources
    ]
    findings = [
        note("errors-drawn-from", option="distribution", source=name, distribution=str(law))
        for name, law in (shapes.items() if isinstance(laws, dict) else [(None, laws)])
        if law != "normal"
    ]
    findings += [
        note(
            "correlated-draws-are-mixtures",
            option="distribution",
            source=source.name,
            distribution=str(source.distribution),
        )
        for source in sources
        if source.distribution != "normal" and source.correlation is not None
    ]
    return sources, findings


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

    def standard_draws(
        self, rng: np.random.Generator, draws: int, quickly: bool = False
    ) -> Iterator[tuple[slice, Matrix]]:
        """Yield the columns of each batch among all the draws, and its z."""
        size = self.loading.shape[1]
        filled, numbers = (fill_quickly, _QUICK_NUMBERS) if quickly else (fill, _CACHED_NUMBERS)
        step = max(16, numbers // size)
        z = np.ones((size, 0))
        for start in range(0, draws, step):
            count = min(step, draws - start)
            if z.shape[1] != count:
                z = np.ones((size, count))
            for source, rows in zip(self.sources, self.rows_of, strict=True):
                filled(rng, source.distribution, z[rows])
            yield slice(start, start + count), z

    def batches(
        self, rng: np.random.Generator, draws: int
    ) -> Iterator[tuple[slice, Matrix, Matrix]]:
        """Yield the columns of each batch among all the draws, its z and its Y."""
        for columns, z in self.standard_draws(rng, draws):
            yield columns, z, self.loading @ z
