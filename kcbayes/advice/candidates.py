"""The protocols that advice chooses between, and the four scenarios that each is rehearsed in."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from kcbayes.arrays import Array, Vector, diagonal, is_diagonal
from kcbayes.errors import InputError, refusal
from kcbayes.finding import Finding, note
from kcbayes.methods.catalogue import METHODS as ESTIMATORS
from kcbayes.methods.catalogue import method_of
from kcbayes.methods.costs import FOR_A_CANDIDATE, Effort
from kcbayes.model.comparison import Comparison
from kcbayes.model.selection import MAX_STEPS
from kcbayes.montecarlo.running import Runner
from kcbayes.problems.batches import Batch
from kcbayes.problems.fitted import Fitted
from kcbayes.problems.repeats import Repeats
from kcbayes.protocol.chi_squared import LEVEL
from kcbayes.protocol.protocol import Protocol
from kcbayes.rehearsal.coverage import Coverage, Rehearsing, Simulation
from kcbayes.rehearsal.interval import TRUSTED
from kcbayes.sensitivity.methods import METHODS, SUBSET, options_of

SCENARIOS = ("stated model", "observed spread", "heavy tails", "gross outlier")
TAIL_DOF, OUTLIER = 3, 10
AS_GIVEN, FIXED_TAU = "as given", "fixed-tau"
_MOST_DRAWS, _DRAWS_FOR_CAUTIONS, _LARGEST_BLOCK = 10_000, 2000, 2000


def true_taus(fitted: Fitted, observed: float) -> Vector:
    """Return the true τ of each scenario.

    Heavy tails need a size even where no spread was observed, so theirs is at least the median u.
    """
    typical = np.sqrt(np.median(diagonal(fitted.of_doe.C)[fitted.comparison.included]))
    return np.array([0.0, observed, max(observed, typical), observed])


@dataclass(frozen=True, eq=False)
class InScenarios(Rehearsing):
    """The job that rehearses one block of comparisons in each scenario, with its true τ."""

    with_doe: ClassVar[bool] = False

    def simulated(self, rng: np.random.Generator, draws: int) -> tuple[Batch, Array]:
        """Return data sets with the stated errors, and each scenario's unstated ones."""
        included, tau = self.protocol.included, self.true_tau
        shape = draws, len(included)
        normal = rng.standard_normal(shape)
        heavy = rng.standard_t(TAIL_DOF, shape) * np.sqrt(1 - 2 / TAIL_DOF)
        who = rng.choice(np.flatnonzero(included), (draws, 1)) == np.arange(len(included))
        size = OUTLIER * np.sqrt(diagonal(self.repeats.fitted.of_doe.C) + tau[3] ** 2)
        shifts = tau[:, None, None] * np.array([normal, normal, heavy, normal])
        shifts[3] += who * size * rng.choice([-1, 1], (draws, 1))
        return self.repeats.with_effects_apart(rng, draws)[0], shifts


class Candidate(NamedTuple):
    """The comparison under one protocol, with the ``options`` of that protocol's file.

    The protocol as it was given has no options.
    """

    comparison: Comparison
    options: dict[str, Any]


def candidates(c: Comparison, plain: Fitted) -> dict[str, Candidate]:
    """Return the methods that apply, and last the comparison's own protocol, if it is another."""
    base, found = plain.comparison, {}
    for name in (name for name in METHODS if _applies(name, plain)):
        options = {"estimator": "gls", **options_of(name)}
        found[name] = Candidate(base.replace(**options), options)
    subset = base.selected(LEVEL, MAX_STEPS, [])
    found[SUBSET] = Candidate(subset, {"estimator": "gls", "largest_consistent_subset": True})
    if _method(c) not in (_method(other) for other, _ in found.values()):
        found[AS_GIVEN] = Candidate(c, {})
    return found


def with_fixed_tau(plain: Fitted, tau: float) -> dict[str, Candidate]:
    """Return the last resort: a dark uncertainty of that size, rounded up to two digits."""
    step = 10 ** (np.floor(np.log10(tau)) - 1)
    options = {"estimator": "gls", "dark": float(f"{step * np.ceil(tau / step - 1e-9):.2g}")}
    return {FIXED_TAU: Candidate(plain.comparison.replace(**options), options)}


def _applies(name: str, plain: Fitted) -> bool:
    """Return whether a method suits the design, and is not the same there as another."""
    c = plain.comparison
    if (kind := ESTIMATORS.get(name)) is not None:
        suits = c.design.is_plain_mean or not kind.needs_one_artefact
        return bool(suits and c.included.sum() >= kind.fewest_included)
    return name != "minimum-variance" or not is_diagonal(plain.gls.errors.C)


def _method(c: Comparison) -> tuple[object, ...]:
    """Return the settings by which two protocols can be told apart."""
    s = c.settings
    return s.weights, s.dark, s.bias, s.estimator, c.selection and tuple(c.selection.levels)


class _Run:
    """The rehearsal of one candidate, ready to run.

    Attributes:
        draws: those that were asked for, or else what the wait allows.
        cost: of one draw, in the units in which progress is told.
    """

    def __init__(
        self,
        c: Comparison,
        true_tau: Vector,
        draws: int | None,
        job: type[Rehearsing] = InScenarios,
    ) -> None:
        self.method = method = method_of(c)
        repeats, protocol = Repeats(method.base), Protocol.whole(method.base.comparison)
        self._job, cost = job(method, repeats, protocol, true_tau), method.cost(job.with_doe)
        effort = Effort.of(repeats, protocol, true_tau.max(), len(true_tau), method=cost)
        self.draws = draws or min(effort.draws(FOR_A_CANDIDATE), _MOST_DRAWS)
        if not self.draws:
            raise refusal("candidate-too-slow")
        self.cost, self._block = 1 + int(effort.microseconds), min(effort.block, _LARGEST_BLOCK)

    def __call__(self, runner: Runner, tell: Callable[[int], None]) -> Coverage:
        runner = replace(runner, progress=lambda draws, _: tell(draws * self.cost))
        design = self.method.design
        varies = np.ones(design.size if self._job.with_doe else design.theta.stop, dtype=bool)
        return Simulation(self._job, self._block, varies).draw(runner, self.draws)


def rehearsed(
    chosen: Mapping[str, Candidate], tau: Vector, draws: int | None, runner: Runner
) -> tuple[dict[str, Coverage], list[Finding]]:
    """Return each candidate's coverage in the scenarios, and notes.

    One that cannot be rehearsed is left out. Progress is told in units of cost, so that a bar moves
    evenly.
    """
    runs, found, notes = {}, {}, list[Finding]()
    left_out: dict[tuple[Finding, ...], list[str]] = {}
    for name, (c, _) in chosen.items():
        try:
            runs[name] = _Run(c, tau, draws)
        except InputError as error:
            left_out.setdefault(error.faults, []).append(name)
    done, total = 0, sum(run.draws * run.cost for run in runs.values())

    def tell(more: int) -> None:
        if runner.progress is not None:
            runner.progress(done + more, total)

    for name, run in runs.items():
        try:
            found[name] = run(runner, tell)
            notes += run.method.on_batches
        except InputError as error:
            left_out.setdefault(error.faults, []).append(name)
        done += run.draws * run.cost
    if not found:
        raise refusal("no-candidate-rehearsed", reasons=next(iter(left_out)))
    for faults, names in left_out.items():
        notes.append(note("candidates-left-out", candidates=names, reasons=faults))
    return found, notes


def cautions(
    c: Comparison, tau: float, largest: float, draws: int | None, runner: Runner
) -> list[Finding]:
    """Return what the rule of the recommendation does not see in the protocol that it chose.

    That is the coverage of the DoE at ``tau``, the coverage at the ``largest`` τ that the data
    allow, and any correlations that the estimator ignores.
    """
    try:
        run = _Run(c, np.unique([tau, largest]), draws, Rehearsing)
        run.draws = min(run.draws, _DRAWS_FOR_CAUTIONS)
        found = run(runner, lambda _: None)
    except InputError:
        return [note("recommended-doe-not-rehearsed")]
    share, margin, design, notes = found.share, found.margin, c.design, []
    if (least := found.of_effects[0].min()) + margin < TRUSTED:
        notes.append(note("recommended-doe-undercovered", true_tau=tau, coverage=least))
    if (least := share[-1, design.theta].min()) + margin < TRUSTED and largest > tau:
        notes.append(note("recommended-at-largest-spread", true_tau=largest, coverage=least))
    if run.method.ignores_correlations:
        notes.append(note("recommended-ignores-correlations"))
    return notes
