"""Warnings as the participants read them: what bears on a result, without advice to the pilot.

In a sentence, ``who`` stands for the participants that the warning is about, and ``draws`` and
``en_others`` for those figures of it.
"""

AS_THEY_ARE = {
    "chains-not-mixed",
    "complex-parts",
    "dominant-weight",
    "link-measurands-differ",
    "measurands-without-values",
    "tied-values",
    "u-below-stated",
}
"""The codes whose own sentence serves the participants too."""

_CORRELATIONS_IGNORED = (
    "The results are correlated, and the estimator does not allow for that. The uncertainties of "
    "the reference value and of the degrees of equivalence can be too small or too large."
)
REWORDED = {
    "angles-spread-widely": "The values cover more than half of a turn, so their mean depends on "
    "where the circle is cut. It was cut at the largest gap.",
    "angles-wrap": "The values of {who} differ from the others by about a whole turn. If they are "
    "angles, the reference value is wrong.",
    "combined-differs-from-parts": "The combined uncertainty of {who} differs from the root sum of "
    "squares of its components. The components were used.",
    "components-measured-apart": "The components of {who} differ in their artefact, date or round. "
    "Their random errors were taken as uncorrelated.",
    "component-proportional": "A shared uncertainty component is proportional to the values that "
    "share it. That can pull the reference values towards 0.",
    "correlations-ignored": _CORRELATIONS_IGNORED,
    "costly-weights": "The weights give much to {who}, whose results say little about a reference "
    "value. Its uncertainty would be far smaller without that weight.",
    "covariance-between-measurands": "Covariances between measurands were given, and were not "
    "used.",
    "covariance-differs-from-u": "The covariance matrix differs from the reported uncertainties of "
    "{who}. The matrix was used.",
    "digits-lost": "The values of {who} may have lost digits that matter beside their uncertainty.",
    "exclusion-by-scatter-within": "The rule of exclusion also counts the differences between a "
    "participant's own results, which are too large. So it may exclude others who agree.",
    "expanded-differs-from-u": "For {who}, the reported U / k differs from the reported u by more "
    "than their rounding. The u was used.",
    "few-selected": "The rule of exclusion keeps only {who}.",
    "fully-correlated-risk": "The fit estimates a systematic error from the way in which its "
    "uncertainty varies. That can give a smaller uncertainty than the participant stated.",
    "function-ignores-correlations": _CORRELATIONS_IGNORED,
    "function-states-no-u": "The estimator gives the reference value the uncertainty 0.",
    "hidden-outlier": "|En| is at most 1 for {who}, but a result's own part in the evaluation can "
    "hide a difference. When that result is excluded, and the weights, any τ and any selection are "
    "found again, its |En| is {en_others}.",
    "long-tail": "The standard uncertainty of the reference value is poorly determined. Its 95 % "
    "interval is the better guide.",
    "narrow-prior": "Most results agree so closely that the prior of τ is very narrow. That can "
    "make τ and the uncertainties too small.",
    "negative-link-weight": "A linking participant has a large negative weight, so the link is "
    "sensitive to small changes in the uncertainties.",
    "polar-first-order-poor": "The magnitude and phase of {who} are too uncertain for their "
    "conversion to real and imaginary parts, which is to first order. Those ellipses are only "
    "rough.",
    "power-moderated-ignores-correlations": "The power-moderated mean takes the results as "
    "independent, and these are correlated. Its uncertainties can be far too small for the "
    "reference value, and too large for the degrees of equivalence.",
    "published-lacks-covariances": "The covariances of the primary comparison were not available. "
    "Its results were taken as independent.",
    "published-u-too-small": "The published uncertainty of {who} is too small for the weights and "
    "the reference value of the primary comparison. The link's uncertainties may be wrong.",
    "reference-may-be-consensus": "The reference values were taken as independent of the results. "
    "If they were calculated from these results, the uncertainties of the degrees of equivalence "
    "are wrong.",
    "repeats-raise-weight": "The repeated results of {who} were taken as independent. They count "
    "for more than one result would.",
    "scatter-exceeds-combined": "The scatter of the readings of {who} is more than the combined "
    "uncertainty allows. The combined uncertainty was used.",
    "scatter-without-systematic": "The uncertainty of {who} comes only from the scatter of the "
    "readings, and includes no systematic error.",
    "tie-in-exclusion": "The rule of exclusion excludes {who}, though a participant that stays in "
    "had the same |En|.",
    "too-few-draws": "The simulation took only {draws} draws, which are too few to rely on.",
    "u-reference-too-large": "The primary reference value was taken as independent of the "
    "published results, because its uncertainty is too large for their weighted mean.",
    "value-beyond-results": "The reference value lies far outside the range of the results.",
    "value-far-from-median": "The values of {who} are so far from the others that rounding can "
    "spoil every result.",
    "value-rounded": "The last digit of the values of {who} is larger than their uncertainty.",
    "values-look-like-doe": "The results seem to be degrees of equivalence, whose uncertainties "
    "include that of a reference value. They were evaluated as measured values.",
    "weights-lack-pilots-errors": "The weights of {who} leave out the pilot's uncertainties on the "
    "same artefacts, which are large beside their own.",
}

FOR_THE_PILOT = {
    "covariance-labels-unknown",
    "covariance-may-be-correlations",
    "far-above-every-u",
    "flag-overrides-sections",
    "k-beside-standard-uncertainty",
    "link-not-read",
    "published-may-be-relative",
    "reason-but-included",
    "reference-lacks-u",
    "reference-option-first",
    "similar-names-not-linked",
    "variance-not-used",
    "warning-withheld",
}
"""The codes that only ask whether the input was meant so, as do the reader's other warnings."""

CALCULATION_FAILED = (
    "The calculation failed a check by simulation. Do not rely on the figures in this report."
)
