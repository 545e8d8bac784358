"""The publications that a report's method may cite, by the words with which it cites them."""

_REFERENCES = {
    "Birge 1932": "Birge R T (1932). The calculation of errors by the method of least squares. "
    "Physical Review 40, 207–227.",
    "Clare et al. 2014": "Clare J F, Koo A and Davies R B (2014). Evaluation of measurement "
    "comparisons using generalized least squares: the role of participants' estimates of "
    "systematic error. Communications in Statistics – Theory and Methods, 4297–4307; "
    "arXiv:1203.0335.",
    "Cox 2002": "Cox M G (2002). The evaluation of key comparison data. Metrologia 39, 589–595.",
    "Cox 2007": "Cox M G (2007). The evaluation of key comparison data: determining the largest "
    "consistent subset. Metrologia 44, 187–200.",
    "DerSimonian and Laird": "DerSimonian R and Laird N (1986). Meta-analysis in clinical trials. "
    "Controlled Clinical Trials 7, 177–188.",
    "ISO 13528": "ISO 13528. Statistical methods for use in proficiency testing by "
    "interlaboratory comparison.",
    "Knapp and Hartung 2003": "Knapp G and Hartung J (2003). Improved tests for a random effects "
    "meta-regression with a single covariate. Statistics in Medicine 22, 2693–2710.",
    "Koepke et al. 2017": "Koepke A, Lafarge T, Possolo A and Toman B (2017). Consensus building "
    "for interlaboratory studies, key comparisons, and meta-analysis. Metrologia 54, S34–S62.",
    "Paule and Mandel 1982": "Paule R C and Mandel J (1982). Consensus values and weighting "
    "factors. Journal of Research of the National Bureau of Standards 87, 377–385.",
    "Pommé and Keightley 2015": "Pommé S and Keightley J (2015). Determination of a reference "
    "value and its uncertainty through a power-moderated mean. Metrologia 52, S200–S212.",
    "Viechtbauer 2005": "Viechtbauer W (2005). Bias and efficiency of meta-analytic variance "
    "estimators in the random-effects model. Journal of Educational and Behavioral Statistics 30, "
    "261–293.",
}


def cited_in(text: str) -> list[str]:
    """Return the full reference of each publication that a text cites, by the first author."""
    return [full for short, full in _REFERENCES.items() if short in text]
