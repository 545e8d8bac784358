"""What the two χ² tests of a fit find: that of consistency, and that of the residuals."""

import math

import numpy as np
from scipy import special

from kcbayes.arrays import Mask, Vector
from kcbayes.finding import Finding, answer, note
from kcbayes.problems.fitted import Fitted
from kcbayes.problems.repeats import fewest_dof
from kcbayes.protocol.chi_squared import LEVEL, ChiSquared
from kcbayes.protocol.instability import TOO_LARGE, testable
from kcbayes.results.labelling import Variable


def chi2_variables(fitted: Fitted, consistency: ChiSquared) -> dict[str, Variable]:
    """Return the result variables of the residuals' test, and of a test of consistency."""
    has_bias = fitted.comparison.settings.has_bias
    rows = "residuals" if has_bias else "differences within participants"
    on_residuals = fitted.residual_test().variables("fit", f"of the {rows} against V0")
    purpose = "for equal Δ" if has_bias else "of the residuals against V"
    return on_residuals | consistency.variables("consistency", purpose)


def consistency_answer(fitted: Fitted, test: ChiSquared, normalised_residuals: Vector) -> Finding:
    """Return a fit's verdict. A subset that was selected to agree gives no yes."""
    selection = fitted.comparison.selection
    if test.p < LEVEL:
        outcome = "no"
    elif math.isnan(test.p) or (selection and selection.excluded):
        outcome = "doubt"
    else:
        outcome = "yes"
    reasons = chi2_findings(fitted, test, normalised_residuals)
    return answer("consistency", reasons=reasons, answer=outcome, **test.figures)


def chi2_findings(
    fitted: Fitted, test: ChiSquared, normalised_residuals: Vector, p_with_dof: float = math.nan
) -> list[Finding]:
    """Return the findings of the ``test`` of the participants' consistency, and of the residuals.

    ``p_with_dof`` is that of a failed test once the degrees of freedom are allowed for, if known.
    """
    c, residuals = fitted.comparison, fitted.residual_test()
    has_bias, findings = c.settings.has_bias, [_on_consistency(fitted, test)]
    if p_with_dof >= LEVEL:
        findings.append(note("consistent-with-dof", p=p_with_dof))
    elif p_with_dof < LEVEL:
        findings.append(note("inconsistent-with-dof", p=p_with_dof))
    elif test.p < LEVEL and math.isfinite(fewest_dof(fitted.listed.take(c.in_fit).sources)):
        findings.append(note("test-ignores-dof"))
    if not residuals.dof:
        findings.append(note("no-residuals", has_bias=has_bias))
        return findings + _on_a_large_instability(fitted)

    findings.append(
        note(
            "residuals-too-large" if residuals.p < LEVEL else "residuals-as-stated",
            test=residuals.figures,
            birge_ratio=residuals.birge_ratio,
            has_bias=has_bias,
            has_instability=bool(c.settings.instability),
        )
    )
    counts = np.bincount(c.listed.participant, c.used & ~np.isnan(normalised_residuals))
    tested = counts > (0 if has_bias else 1)
    if 2 * tested.sum() <= len(tested):
        findings.append(note("residuals-test-only", participant=c.design.names(tested)))
    elif not tested.all():
        findings.append(note("residuals-test-all-but", participant=c.design.names(~tested)))
    if test.p < LEVEL and not p_with_dof >= LEVEL:
        findings.append(_cause(fitted, residuals, tested))
    if residuals.p < LEVEL and fitted.instability is None:
        findings.append(note("artefact-may-have-changed"))
    return findings + _on_a_large_instability(fitted)


def on_instability(fitted: Fitted) -> list[Finding]:
    """Return a note on an instability that was estimated."""
    if (found := fitted.instability) is None:
        return []
    (lower, upper), dof = found.interval, int(found.contrasts.dof)
    return [note("instability-included", size=found.size, lower=lower, upper=upper, dof=dof)]


def _on_a_large_instability(fitted: Fitted) -> list[Finding]:
    c, findings = fitted.comparison, []
    if fitted.instability is not None and fitted.instability.size:
        findings.append(note("instability-not-tested"))
    if c.settings.instability and not (can := testable(fitted.of_doe)).all():
        who = c.design.names(~can)
        findings.append(
            note("untestable", participant=who, everyone=not can.any(), ratio=TOO_LARGE)
        )
    return findings


def _on_consistency(fitted: Fitted, test: ChiSquared) -> Finding:
    c, selection = fitted.comparison, fitted.comparison.selection
    if not test.dof:
        return note("nothing-to-test", included=c.included.sum())
    if math.isnan(test.chi2):
        return note("consistency-untestable")
    if test.p < LEVEL:
        return note("inconsistent", test=test.figures, is_given=bool(c.settings.reference))
    if selection is None or not selection.excluded:
        return note("consistent", test=test.figures)
    whole = fitted.test_before_selection()
    return note(
        "consistent-by-selection",
        participant=selection.excluded,
        test=whole.figures,
        fails=whole.p < LEVEL,
    )


def _cause(fitted: Fitted, residuals: ChiSquared, tested: Mask) -> Finding:
    """Blame the systematic uncertainties only where the random ones cannot be at fault."""
    if residuals.p < LEVEL and (rescaled := fitted.rescaled_test()).p >= LEVEL:
        return note("random-uncertainties-explain", test=rescaled.figures)
    factor = max(1.0, math.sqrt(residuals.chi2 / special.chdtri(residuals.dof, 1 - LEVEL)))
    among = tested & fitted.comparison.included
    if among.sum() > 1 and (test := fitted.consistency_test(factor, among=among)).p < LEVEL:
        groups = [source.name for source in fitted.listed.sources if source.kind == "group"]
        return note(
            "systematic-uncertainties-too-small",
            test=test.figures,
            factor=factor,
            all_tested=tested.all(),
            other_sources=[name for name in groups if name not in ("specific", "systematic")],
        )
    return note("cause-unknown")
