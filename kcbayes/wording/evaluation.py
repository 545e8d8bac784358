"""Sentences on what a command or a report was asked to compute."""

from kcbayes.wording.catalogue import sentence
from kcbayes.wording.phrases import mention


@sentence
def new_fit_judged() -> str:
    return "The options differ from those of the saved fit, so a new fit was made and checked."


@sentence
def priors_only_in_python() -> str:
    return (
        "The saved posterior has prior distributions that can be given only in Python. Sample it "
        "again there, with kc.sample_posterior."
    )


@sentence
def bayes_of_a_link() -> str:
    return f"A link has no Bayesian model. Leave {mention('bayes')} out."


@sentence
def needs_whole_fit() -> str:
    return "This result lacks some of its participants or artefacts. Give the whole fit."
