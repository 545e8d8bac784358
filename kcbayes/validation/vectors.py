"""The validation of a vector measurand: the scalar one's checks, on every component at once."""

import numpy as np
import xarray as xr

from kcbayes.arrays import Array
from kcbayes.errors import refusal
from kcbayes.finding import Finding, answer, note
from kcbayes.methods.consistency import chi2_variables
from kcbayes.methods.vector_fit import on_consistency, vector_fit
from kcbayes.montecarlo.running import Runner
from kcbayes.problems.vectors import VectorBias
from kcbayes.protocol.chi_squared import LEVEL
from kcbayes.rehearsal.ellipses import at_the_observed_spread
from kcbayes.rehearsal.interval import Rehearsed
from kcbayes.results.labelling import Variable
from kcbayes.validation.calculation import Calculation, Given, Options, by_simulation
from kcbayes.validation.given_fit import Judged


class JudgedVector(Judged):
    """A vector's labelled fit. Its variables are read with a parameter for each component."""

    def __init__(self, fitted: VectorBias, given: xr.Dataset | None = None) -> None:
        self._fitted = fitted
        super().__init__(fitted, vector_fit(fitted), given)

    def __getitem__(self, name: str) -> Array:
        variable, parts = self.fit[name], self._fitted.parts
        values, k = variable.to_numpy(), parts.component
        if "component" not in variable.dims:
            return values
        if name == "weight":
            return self._fitted.effects.flat(values.swapaxes(0, 1))
        kinds = zip(parts.design.kinds, parts.whole.kinds, strict=True)
        places = {own.dim: (own.part, whole.part.start) for own, whole in kinds}
        axes = [places[str(dim).removesuffix("_other")] for dim in variable.dims[:-1]]
        labels = np.ix_(*(parts.parameter[part] - start for part, start in axes))
        components = np.ix_(*(k[part] for part, _ in axes))
        # An entry between two components is never read as a figure of the fit.
        return np.where(components[0] == components[-1], values[*labels, components[0]], 0.0)


def of_a_vector(
    fitted: VectorBias, given: Given, options: Options, runner: Runner
) -> tuple[Calculation, Rehearsed, dict[str, Variable], Finding]:
    """Return the checks of the calculation, the rehearsal, and whether the participants agree."""
    for name in ("reported", "posterior"):
        if getattr(given, name) is not None:
            raise refusal("analysis-not-for-vectors", analysis=name, option=[name, "vector"])
    checking, rehearsing = runner.divided(1, 1)
    calculation = by_simulation(fitted, JudgedVector(fitted, given.fit), given, options, checking)
    rehearsed = at_the_observed_spread(fitted, options.distribution, options.draws, rehearsing)
    return calculation, rehearsed, *_agreement(fitted)


def _agreement(fitted: VectorBias) -> tuple[dict[str, Variable], Finding]:
    """Test the participants together, and one by one with Bonferroni's allowance."""
    c, test, each = fitted.whole, fitted.consistency_test(), fitted.doe_test
    adjusted = np.minimum(each.p * np.count_nonzero(each.dof), 1.0)
    discrepant, fails = adjusted < LEVEL, each.p < LEVEL
    reasons, can_single_out = on_consistency(fitted), len(c.participants) > 2
    if fails.any() and can_single_out:
        reasons.append(note("discrepant-vectors", participant=c.design.names(discrepant)))
    if test.p < LEVEL:
        outcome, case = "no", "inconsistent"
    elif discrepant[c.included].any() and can_single_out:
        outcome, case = "no", "some-discrepant"
    elif np.isnan(test.p):
        outcome, case = "doubt", "untestable"
    elif fitted.residual_test().p < LEVEL:
        outcome, case = "doubt", "residuals-too-large"
    else:
        outcome, case = "yes", "consistent"
    along = "participant"
    variables = {
        "p_doe_joint": Variable(along, each.p, "p-value of the DoE's joint test"),
        "p_doe_adjusted": Variable(along, adjusted, "that times the number of participants"),
        "discrepant": Variable(along, discrepant, "p_doe_adjusted is below 0.05"),
        **chi2_variables(fitted, test),
    }
    return variables, answer(
        "agreement",
        answer=outcome,
        case=case,
        participant=c.design.names(discrepant),
        en_above_1=c.design.names(fails),
        only_excluded_fail=fails.any() and not fails[c.included].any(),
        **test.figures,
        reasons=reasons,
    )
