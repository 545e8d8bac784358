"""Sentences on what a command or a report was asked to compute."""

from kcbayes.wording.catalogue import sentence
from kcbayes.wording.phrases import mention


@sentence
def new_fit_judged() -> str:
    return "The options are not those of the saved fit, so the checks judge a new one."


@sentence
def priors_only_in_python() -> str:
    return "The saved posterior has priors that only Python can give again."


@sentence
def bayes_of_a_link() -> str:
    return f"A link has no Bayesian model. Leave {mention('bayes')} out."


@sentence
def needs_whole_fit() -> str:
    return "This needs a whole fit, with all its participants and artefacts."
