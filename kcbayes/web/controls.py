"""The page's controls, from the options' declarations."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from kcbayes.evaluation.options import COMPARISON, OPTIONS, SUBSET
from kcbayes.evaluation.protocol_file import sections_of, to_reset
from kcbayes.evaluation.spelling import in_items
from kcbayes.files import Named
from kcbayes.finding import Finding
from kcbayes.io.options import FileOptions
from kcbayes.io.sections import SECTIONS
from kcbayes.model.own_method import ARGUMENTS, installed
from kcbayes.model.settings import CUT_OFF_RULES
from kcbayes.options import Option, is_path
from kcbayes.web.labels import (
    ASSIGNED,
    LINK,
    NOT_OFFERED,
    as_control,
    default_of,
    has_control,
    in_words,
    label_of,
    label_of_choice,
    text_of,
)

_OWN = {
    "primary": Option(
        "Link this table to a primary comparison: its stored result, its published DoE, or its "
        "table, which is then evaluated by the defaults.",
        is_file=is_path,
    ),
    LINK: Option("The table is the last regional comparison of this link.", is_file=is_path),
    "key": Option(
        "It says which code is whose. Give an earlier one to keep its codes.", is_file=is_path
    ),
    ASSIGNED: Option(
        "With its standard uncertainty, such as 10.0(1) or Pb=0.250(4),Cd=20.0(5). Without it, any "
        "given reference values are taken, or else the mean of Algorithm A."
    ),
}
"""The page's own options, which the command line takes in another way."""
_PLACED = {
    "common": ("estimator", "weights", "dark", "select", "scale_factor", "vector"),
    "files": (
        "correlations",
        "reference",
        "weights",
        "random_covariance",
        "vector_correlations",
        "primary",
    ),
    "reading": ("vector",),
    "link": (LINK, "correlation", "u_reference"),
    "sampling": ("seed", "draws"),
    "title": ("title", "quantity", "status", "date", "authors"),
    "names": ("anonymise", "key"),
    "draft": ("previous",),
    "report": ("full", "supported", "not_in_graph", "bayes", "distribution"),
    "scores": (ASSIGNED, "sigma_pt"),
}
"""The options that are put into a group by name. Any other goes by its declaration."""
_OF_VALIDATION_TOO = ("bayes", "distribution")
_IN_THE_GRID = ("exclude", "skip_columns", "sheet", SECTIONS)
_ONLY_TO_REMOVE = ("columns", "column_units", "shared", "measurand", SUBSET, LINK)
"""They are set in another way, so each has a control only while it has a value."""
_HELP = {
    "estimator": "What gives the reference value.",
    "weights": "How much each participant counts. You can type one name, or A=2,B=1.",
    "dark": "A spread that nobody stated: an estimator of it, or a number.",
    "select": "The rule that excludes participants by their results.",
    "scale_factor": "A factor on every stated uncertainty: a rule for it, or a number.",
    "seed": "One seed gives one result. One is drawn when a table is opened.",
    "draws": "The number of simulated data sets, such as 1e6.",
    "correlations": "Between participants: pairs with their r, or a matrix.",
    "reference": "For one artefact, type it as 4.70(4). Otherwise give a table artefact, value, u.",
    "random_covariance": "Of the random errors: labelled, or in the order of the rows.",
    "vector": "For results with correlated parts. Or type the header of a column of components.",
    "vector_correlations": "Within a vector: a table participant, component_1, component_2, r.",
    "shared": "Set them in the list above each column.",
    "anonymise": "Replace the names by codes in the documents below.",
    "previous": "Its saved work or its stored result. The report then says what has changed.",
    "true_tau": "A spread that nobody stated, to suppose if the results show a smaller one.",
    "full": "One document for the pilot, with every table.",
    "varying_systematic": "Where a participant's systematic u differs between its rows.",
    "drift": "Of the artefacts, fitted to the dates.",
    "bias": "Free: each participant has one. None: all the errors are stated.",
    "repeats": "How a participant's several results on one artefact count.",
    "instability": "The artefacts' change at each visit: estimated, or a standard deviation.",
    "method": "They all give the same result.",
    "estimand": "What a DoE estimates.",
    "date_order": "Where the file does not settle it.",
    "hidden_rows": "The rows that a sheet hides or filters out.",
    "summary_rows": "The rows that look like a mean of the others.",
    "derived_columns": "The pairs of columns that look derived from another's.",
    "distribution": "The shape of the simulated errors.",
    "effects": "How the participants' biases are distributed. “Fixed” assumes nothing about them.",
    "correlation": "Between a linking participant's two systematic errors: a number, or A=1,B=0.5.",
    "not_in_graph": "Participants to leave out of them, such as A,B.",
    "variances": "Uncertain: each u only estimates σ, by its degrees of freedom.",
    "sampler": "The automatic one needs no compiler.",
}
"""Help in place of an option's own, which is written for the command line."""
_EXAMPLES = {
    "title": "the comparison's name",
    "quantity": "what was measured",
    "status": "such as Draft A",
}


@dataclass(frozen=True)
class Control:
    """One option on the page.

    Attributes:
        shown: every choice that is not the default.
        faults: the lines of the error, if setting this option could answer it.
    """

    name: str
    option: Option
    shown: Mapping[str, Any]
    faults: Sequence[str]

    @property
    def value(self) -> Any:
        return self.shown.get(self.name)

    @property
    def label(self) -> str:
        return label_of(self.name)

    @property
    def help(self) -> str:
        return self.idle or _HELP.get(self.name, self.option.help).replace("As a flag:", "Type")

    @property
    def example(self) -> str:
        return _EXAMPLES.get(self.name, "")

    @property
    def idle(self) -> str:
        """Why it would do nothing beside the other choices, if it is unset and that is so."""
        if self.value is not None:
            return ""
        if self.name in ("chains", "tune", "target_accept", "sampler") and "exact" in self.shown:
            return f"Not with {as_control('exact', None)}, which samples nothing."
        if self.name == "cut_off" and self.shown.get("weights") not in CUT_OFF_RULES:
            return f"Only for {as_control('weights', None)} with a cut-off."
        return ""

    @property
    def is_switch(self) -> bool:
        return self.option.type is bool

    @property
    def takes_file(self) -> bool:
        return self.option.is_file(Named("", ""))

    @property
    def takes_text(self) -> bool:
        return self.option.is_file is not is_path and (
            self.option.is_open or not self.option.choices
        )

    @property
    def held(self) -> str:
        """What stands for a value that cannot be typed, such as a file."""
        if isinstance(self.value, Named):
            return self.value.name
        if self.takes_file and self.name != "weights" and isinstance(self.value, list | dict):
            return "as in the protocol"
        is_missing = self.option.is_file is is_path and isinstance(self.value, str)
        is_typed = self.name not in _ONLY_TO_REMOVE and not is_missing
        return "" if is_typed or self.is_switch else ", ".join(in_items(self.value))

    @property
    def text(self) -> str:
        return "" if self.value is None or self.held else text_of(self.name, self.value)

    @property
    def choices(self) -> dict[str, str]:
        """The entries of its list, by their values. The first holds where no choice is made."""
        default = default_of(self.name, self.shown)
        others = {x: label_of_choice(x) for x in self.option.choices if x != default}
        return {"": self._taken_over or label_of_choice(default) or self._unset, **others}

    @property
    def is_typed(self) -> bool:
        """Whether it has a value that is none of its choices."""
        return bool(self.text) and self.text not in self.option.choices

    @property
    def _unset(self) -> str:
        return "Automatic" if self.name in FileOptions.declared() else "None"

    @property
    def _taken_over(self) -> str:
        """What holds in place of the default, where another choice has settled this one."""
        shown, has_own = self.shown, self.shown.get("estimator", "gls") != "gls"
        if self.name == "weights" and ("reference" in shown or shown.get("bias") == "none"):
            return "Not used"
        if self.name == "bias" and "reference" in shown:
            return "None, beside given reference values"
        if self.name == "weights" and has_own:
            return "Left to the estimator"
        if self.name == "dark" and has_own and not default_of("dark", shown):
            return "Left to the estimator"
        if self.name == "dark" and shown.get("weights") == "power-moderated":
            return "Left to the weights"
        return "Largest consistent subset" if self.name == "select" and SUBSET in shown else ""

    @property
    def is_set(self) -> bool:
        is_usual = self.name == "seed" or self.value == default_of(self.name, self.shown)
        return self.value is not None and not is_usual


@dataclass(frozen=True)
class Controls:
    """Every control of one work, by its option's name or by its group.

    Attributes:
        shown: the choices that are not the defaults.
        faults: the lines of the error, for each option that it is about.
    """

    shown: Mapping[str, Any]
    faults: Mapping[str, Sequence[str]]

    def __getitem__(self, name: str) -> Control:
        option = (OPTIONS | _OWN)[name]
        if name in ARGUMENTS:
            option = replace(option, choices=(*dict.fromkeys([*option.choices, *installed(name)]),))
        return Control(name, option, self.shown, self.faults.get(name, ()))

    def group(self, name: str) -> list[Control]:
        """Return the controls of a fold, or of a command's panel."""
        names = [*_PLACED.get(name, ()), *(option for option in OPTIONS if name in homes(option))]
        return [self[option] for option in dict.fromkeys(names) if self._applies(option, name)]

    def _applies(self, option: str, group: str) -> bool:
        is_link = "primary" in self.shown or LINK in self.shown
        if option in _ONLY_TO_REMOVE or option == "level":
            return option in self.shown or (option == "level" and SUBSET in self.shown)
        if option in ("primary", "u_reference") and LINK in self.shown:
            return False
        if group in ("method", "validate") and is_link:
            return option in COMPARISON
        return group != "link" or is_link


def homes(name: str) -> Collection[str]:
    """Return the groups in which an option has its control, other than those in the grid."""
    placed = [group for group, own in _PLACED.items() if name in own]
    if placed or name in (*_IN_THE_GRID, *NOT_OFFERED):
        return placed + (["validate"] if name in _OF_VALIDATION_TOO else [])
    if name in FileOptions.declared() or name in (
        "coverage_factor",
        "unit",
        "replicates",
        "shared",
    ):
        return ["reading"]
    commands = OPTIONS[name].commands
    return ["method"] if name in COMPARISON or "fit" in commands else commands


def options_of(finding: Finding) -> list[str]:
    """Return the options with a control that a finding or one of its reasons is about."""
    own = filter(has_control, finding.places("option"))
    return [*own, *(option for reason in finding.reasons for option in options_of(reason))]


def section_lines(section_names: Iterable[str], typed: Mapping[str, Any]) -> list[str]:
    """Return those of the named sections that set anything, each as a line in the page's words."""
    lines, sections = [], sections_of(typed)
    for name in filter(sections.get, section_names):
        own = {option: value for option, value in sections[name].items() if option != "reset"}
        parts = [_in_a_section(option, value) for option, value in own.items()]
        parts += [_in_a_section(option, "default") for option in to_reset(sections[name])]
        lines.append(f"{name}: {'; '.join(parts)}")
    return lines


def _in_a_section(option: str, value: Any) -> str:
    label = "Excluded" if option == "exclude" else label_of(option)
    text = ("yes" if value else "no") if isinstance(value, bool) else in_words(option, value)
    return f"{label} = {text or 'none'}"
