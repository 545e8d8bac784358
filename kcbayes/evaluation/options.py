"""The options of the commands.

One in ``RUN`` reaches every function that has a keyword of its name, which checks it.
"""

from dataclasses import replace
from typing import Any

from kcbayes.errors import refusal
from kcbayes.io.options import FileOptions
from kcbayes.model.settings import Settings
from kcbayes.options import (
    Option,
    always,
    is_path,
    items,
    names,
    number,
    number_pairs,
    numbers,
    pairs,
)
from kcbayes.wording.phrases import mention, suggestion


def _shapes(name: str, value: Any) -> Any:
    """Return one shape for all errors, or from items SOURCE=SHAPE a mapping of them."""
    if not isinstance(value, list):
        return value
    shapes = items(name, value)
    return shapes[0] if len(shapes) == 1 and "=" not in str(shapes[0]) else pairs(name, shapes)


def _number_or_pairs(name: str, value: Any) -> Any:
    return (number_pairs if isinstance(value, str) and "=" in value else number)(name, value)


def _names_or_table(name: str, value: Any) -> Any:
    """Return names as a list, and a protocol file's table of candidates with its options parsed."""
    if not isinstance(value, dict):
        return names(name, value)
    return {key: _parsed_table(own) if isinstance(own, dict) else own for key, own in value.items()}


def _parsed_table(typed: dict[str, Any]) -> dict[str, Any]:
    """Return a candidate's typed options as Python takes them."""
    named = {option_named(key, mention("candidates")): value for key, value in typed.items()}
    return {name: OPTIONS[name].parse(name, value) for name, value in named.items()}


def _weighted_names(name: str, value: Any) -> Any:
    """Return items NAME=WEIGHT as a mapping, in which a name alone has the weight 1."""
    if not isinstance(value, list | str):
        return value
    return number_pairs(name, [x if "=" in x else f"{x}=1" for x in names(name, value)])


def option_named(key: str, source: str) -> str:
    """Return the option that a key or a flag's name stands for, in any letter case.

    ``source`` says in an error where the key was typed.
    """
    by_flag = {flag: name for name, flag in SPELT.items()}
    if (name := by_flag.get(key.lower(), key.lower()).replace("-", "_")) not in OPTIONS:
        text = f'{source}: "{key}" is not an option. {suggestion(name, OPTIONS)}'
        raise refusal("unknown-option", text, option=key)
    return name


def _option_names(name: str, value: Any) -> list[str]:
    return [option_named(item.strip(), mention(name)) for item in names(name, value)]


def _choice(help: str, choices: str, **more: Any) -> Option:
    """Return an option that takes one of some words, which are given with spaces between them."""
    return Option(help, choices=choices.split(), is_choice=always, **more)


def _of(commands: str, **options: Option) -> dict[str, Option]:
    """Return options as those of some commands, which are given with spaces between them."""
    return {name: replace(option, commands=commands.split()) for name, option in options.items()}


STUDIES = {
    "sweep": "What if one source's uncertainties were larger or smaller?",
    "sweep-correlation": "What if two participants share a traceability chain?",
    "uncertain-variances": "With finite degrees of freedom, what does ±2u cover?",
    "leave-one-out": "Who moves the reference values?",
    "budget": "Where does each uncertainty come from?",
    "tipping-point": "Which factor on its uncertainties would bring each participant to En = 1?",
    "power": "How large a bias could this comparison detect?",
    "methods": "What do the other weight rules and estimators give?",
}
SUBSET = "largest_consistent_subset"
COMPARISON = {
    **Settings.declared(),
    SUBSET: Option("Exclude all but the largest consistent subset.", bool),
    "level": Option("The subset's level of significance (default 0.05).", float),
    **FileOptions.declared(),
    "reset": Option(
        "Options of a saved result or a protocol file to return to their defaults: dark,drift.",
        list[str],
        _option_names,
    ),
}
SAMPLING = _of(
    "fit validate rehearse advise report export sensitivity uncertain-variances bayes methods "
    "power link leave-one-out sweep sweep-correlation tipping-point",
    draws=Option(
        "The number of draws, such as 1e6. In bayes, for each chain (default 2000).", float
    ),
    seed=Option("One seed gives one result. Without it, a new one is recorded.", int),
    workers=Option(
        "The number of threads or processes (default: one for each core, up to 8).", int
    ),
    scheduler=Option("The address of a Dask scheduler to run the work on."),
)
RUN = SAMPLING | _of(
    "fit",
    method=_choice(
        "augmented (default), null-space, reprojection, sutton, white or woolliams.",
        "augmented null-space reprojection sutton white woolliams",
    ),
    estimand=_choice(
        "participant-effect (default) or total-systematic-error.",
        "participant-effect total-systematic-error",
    ),
    median=Option("The median by Monte Carlo alone. --estimator median gives a whole fit.", bool),
)
RUN |= _of(
    "fit link report",
    supported=Option("Add the uncertainty that each result supports, by three rules.", bool),
)
RUN |= _of(
    "validate",
    reported=Option("A table kind,name,estimate,u from elsewhere, to check.", is_file=is_path),
    digits=Option("Validate the intervals to 1 or 2 digits of u, by JCGM 101.", int),
    max_draws=Option("The cap on draws, if digits is given (default 1e8).", float),
    false_alarm_rate=Option("How often a correct file may fail (default 0.001).", float),
)
RUN |= _of(
    f"check fit validate rehearse advise link bayes sensitivity {' '.join(STUDIES)}",
    details=Option("Print further tables and reasons, and every one of many measurands.", bool),
)
RUN |= _of(
    "validate rehearse report",
    distribution=_choice(
        "normal (default), rectangular, triangular, arcsine, laplace, student-t (4 degrees of "
        "freedom) or student-t(5); or SOURCE=SHAPE.",
        "normal rectangular triangular arcsine laplace student-t",
        type=list[str],
        parse=_shapes,
        is_open=True,
    ),
)
RUN |= _of(
    "rehearse advise",
    true_tau=Option(
        "Spreads that nobody stated, such as 0,0.5,1 (default: those that the data allow). In "
        "advise, one supposed spread, if there are no values or they show a smaller one.",
        list[str],
        numbers,
    ),
)
RUN |= _of(
    "advise",
    candidates=Option(
        "The methods to choose between, in the order of preference, such as "
        "as-given,knapp-hartung,median (default: all that apply).",
        list[str],
        _names_or_table,
    ),
    scenarios=Option(
        "Those that count, with their weights, of stated-model, observed-spread, heavy-tails and "
        "gross-outlier. Such as stated-model=1,heavy-tails=2. Zeros alone take those out of the "
        "usual ones.",
        list[str],
        _weighted_names,
    ),
)
RUN |= _of("validate report", bayes=Option("Check against the Bayesian posterior too.", bool))
RUN |= _of(
    "bayes",
    effects=_choice(
        "The participants' biases: fixed (default), normal, laplace, student-t or skew-t.",
        "fixed normal laplace student-t skew-t",
    ),
    variances=_choice(
        "known (default), or uncertain by their degrees of freedom.", "known uncertain"
    ),
    exact=Option("Integrate a model with random effects, without sampling.", bool),
    sigma_scale=Option("The scale of the half-Cauchy prior of each σ.", float),
    student_dof=Option("The degrees of freedom of student-t effects (default 4).", float),
    chains=Option("The number of chains (default 4).", int),
    tune=Option("Draws of tuning in each chain (default 1000).", int),
    target_accept=Option("Raise it from 0.9 if nutpie or pymc has divergences.", float),
    sampler=_choice(
        "auto (default), which needs no compiler; pymc; or nutpie, which is an extra.",
        "auto nutpie pymc",
    ),
)
RUN |= _of(
    "sweep",
    component=_choice(
        "systematic (default), all, or another source, such as random or round.",
        "systematic all",
        is_open=True,
    ),
    factors=Option("Such as 0.5,1,2.", list[str], numbers, flag={"consume_multiple": True}),
    participants=Option("Whose uncertainties change (default: everyone's).", list[str], names),
)
RUN |= _of(
    "sweep-correlation",
    pair=Option("The two participants: A,B.", list[str], names, flag={"consume_multiple": True}),
    values=Option(
        "Correlations, such as 0,0.5.", str, numbers, flag={"allow_leading_hyphen": True}
    ),
)
RUN |= _of(
    "sweep sweep-correlation uncertain-variances",
    weight_mode=_choice(
        "held at those of the stated comparison, or rederived by its rule.", "held rederived"
    ),
)
RUN |= _of(
    "leave-one-out",
    how=_choice("drop (default) its rows, or exclude it, with weight 0.", "drop exclude"),
)
RUN |= _of(
    "link",
    correlation=Option(
        "Between a linking participant's two systematic errors (default 1), or A=1,B=0.5.",
        parse=_number_or_pairs,
    ),
    u_reference=Option("The standard uncertainty of a published table's reference value.", float),
    validate=Option("Check the link by Monte Carlo.", bool),
)
RUN |= _of(
    "report export",
    anonymise=Option(
        "Replace the names by codes, and write the key to NAME.key.csv.",
        bool,
        flag={"alias": "--anonymize"},
    ),
)
RUN |= _of("report scores export", title=Option("The heading, such as the comparison's name."))
RUN |= _of(
    "report export",
    quantity=Option("What was measured, for the title block."),
    status=Option("The draft's status, such as Draft A."),
    date=Option("The draft's date."),
    authors=Option(
        "The authors, as they are to be printed.", list[str], flag={"alias": "--author"}
    ),
)
RUN |= _of(
    "report",
    pilot_notes=Option("Write the pilot's own notes, in place of the participants' report.", bool),
    full=Option("Write both with the appendix, and validate every one of many measurands.", bool),
    artefact_check=Option("Write only the check of the artefacts, which reveals no DoE.", bool),
    previous=Option(
        "An earlier draft's saved fit (.nc), to say what has changed.", is_file=is_path
    ),
)
RUN |= _of(
    "export",
    not_in_graph=Option(
        "Participants to leave out of the graphs: A,B, or repeated.", list[str], names
    ),
)
RUN |= _of(
    "scores",
    sigma_pt=Option(
        "The standard deviation for z: a number, a percentage of the assigned value such as 5%, "
        "or Pb=0.2,Cd=5% (default: Algorithm A's s)."
    ),
)
OPTIONS = COMPARISON | RUN
SPELT = {name: option.flag.get("name", name) for name, option in OPTIONS.items()}
"""The name of each option's flag, still with underscores."""
