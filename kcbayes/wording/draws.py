"""Sentences on Monte Carlo draws: their seed, and the distributions of the errors."""

from collections.abc import Sequence

from kcbayes.wording.catalogue import sentence
from kcbayes.wording.phrases import listing, mention


@sentence
def bad_seed(value: str) -> str:
    return f"{mention('seed')}: {value} is not a whole number from 0 upwards."


@sentence
def distribution_of_unknown_source(source: str, sources: Sequence[str]) -> str:
    return (
        f'{mention("distribution")}: this comparison has no source "{source}", only '
        f"{listing(sources)}."
    )


@sentence
def correlated_draws_are_mixtures(source: str, distribution: str) -> str:
    return (
        f"The correlated {source} errors were simulated as sums of independent {distribution} "
        "errors. They have the stated covariance, but their distribution is closer to normal."
    )
