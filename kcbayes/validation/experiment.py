"""The comparison repeated many times: draw the errors, build Y, apply the estimator."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from kcbayes.arrays import Matrix
from kcbayes.errors import InputError
from kcbayes.gls.estimator import estimator_of
from kcbayes.model.comparison import Comparison
from kcbayes.model.source import Source
from kcbayes.montecarlo.draws import EXCESS_KURTOSIS, DataMaker, as_recorded, shaped
from kcbayes.montecarlo.running import block_size
from kcbayes.protocol.fitted import Fitted


class Experiment:
    """The fitted values are the truth. The weights and τ are held at those of the fit.

    It holds arrays only, so it is cheap to send to another process.
    """

    def __init__(
        self, fitted: Fitted, truth: Comparison | None, distribution: str | Mapping[str, str]
    ) -> None:
        c, gls = fitted.comparison, fitted.gls
        stated = gls.sources if truth is None else _true_errors(fitted, truth)
        sources, self.notes = shaped(stated, distribution)
        self.true_values = gls.deviation
        self.maker = DataMaker(sources, gls.expected)
        self.estimator = estimator_of(gls)
        self.block = block_size(self.maker.loading.shape[1] + 4 * c.design.size)
        if truth is not None:
            self.notes.append("The errors were drawn from another error model than the stated one.")
        if isinstance(c.settings.dark, str):
            self.notes.append(
                f"The simulation of the covariance holds τ fixed at {fitted.tau:.4g}. A rehearsal "
                "estimates it again in each draw."
            )
        if fitted.instability is not None:
            self.notes.append(
                "The simulation of the covariance holds the instability fixed. A rehearsal "
                "estimates it again in each draw."
            )
        self.options: dict[str, Any] = {
            "distribution": as_recorded(distribution),
            "truth": None if truth is None else truth.record,
        }

    def errors(
        self,
        rng: np.random.Generator,
        draws: int,
        observer: Callable[[slice, Matrix], None] | None = None,
    ) -> Matrix:
        """Return the estimates less the true values, one draw a column.

        The observer sees each batch's standard draws.
        """
        estimates = np.empty((len(self.true_values), draws))
        for columns, z, Y in self.maker.batches(rng, draws):
            estimates[:, columns] = self.estimator(Y)
            if observer is not None:
                observer(columns, z)
        estimates -= self.true_values[:, None]
        return estimates

    @property
    def is_heavy_tailed(self) -> bool:
        return any(EXCESS_KURTOSIS[source.distribution] > 0 for source in self.maker.sources)

    def fourth_cumulant(self, of_A_alone: bool = False) -> Matrix:
        """Return κ(bᵢ, bᵢ, bⱼ, bⱼ), by which non-normal errors move a covariance's variance."""
        cumulant = np.zeros((len(self.true_values),) * 2)
        for source in self.maker.sources:
            if source.distribution != "normal" and (source.in_A or not of_A_alone):
                squares = (self.estimator.matrix() @ source.factor) ** 2
                cumulant += EXCESS_KURTOSIS[source.distribution] * squares @ squares.T
        return cumulant


def _true_errors(fitted: Fitted, truth: Comparison) -> tuple[Source, ...]:
    stated, gls = fitted.comparison, Fitted.of(truth).gls
    ours, theirs = fitted.gls.errors.design, gls.errors.design
    same = (
        (truth.participants, truth.artefacts) == (ours.participants, ours.artefacts)
        and np.array_equal(theirs.participant, ours.participant)
        and np.array_equal(theirs.artefact, ours.artefact)
        and truth.settings.relative == stated.settings.relative
        and (theirs.given is None) == (ours.given is None)
    )
    if not same:
        raise InputError(
            "truth: it must have the same rows in the same order, and differ only in its "
            "uncertainties. Make it with scaled() or replace()."
        )
    return gls.sources
