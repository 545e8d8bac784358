"""The page's controls, from the options' declarations. A new option needs no line here."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from kcbayes.evaluation.options import COMPARISON, OPTIONS, SUBSET
from kcbayes.evaluation.saved_choices import Held
from kcbayes.evaluation.spelling import in_items
from kcbayes.files import Named
from kcbayes.io.options import FileOptions
from kcbayes.options import Option, is_path
from kcbayes.web.choices import PRIMARY_K

_OWN = {
    "primary": Option(
        "Link this table to a primary comparison: its stored result, its published DoE, or its "
        "table, which is then evaluated by the defaults.",
        is_file=is_path,
    ),
    PRIMARY_K: Option("k for the primary's expanded uncertainties that state none."),
    "key": Option("The key of an earlier anonymous report, to keep its codes.", is_file=is_path),
}
_PLACED = {
    "common": ("estimator", "weights", "dark", SUBSET),
    "files": ("correlations", "reference", "weights", "primary"),
    "link": ("correlation", "u_reference", PRIMARY_K),
    "sampling": ("seed", "draws"),
    "report": ("key",),
}
_IN_THE_TABLE = ("exclude", "columns", "cells", "skip_columns", "sheet", "measurand")
NOT_OFFERED = ("reset", "scheduler", "workers", "details", "median", "validate")
"""They are for a terminal, or a button of the page stands for them."""
_HELP = {
    "estimator": "What gives the reference value. gls is the weighted mean, for any design.",
    "weights": "How much each participant counts. Type one name, or A=2,B=1.",
    "dark": "A spread that nobody stated: an estimator of it, or a number.",
    "seed": "One seed gives one result. One is drawn when a table is opened.",
}
"""Shorter than the declared ones, which list what a control shows."""
_LABELS = {
    "dark": "Dark uncertainty τ",
    "dof": "Degrees of freedom",
    "coverage_factor": "Coverage factor k",
    "decimal": "Decimal mark",
    "reference": "Given reference values",
    "primary": "Primary comparison",
    PRIMARY_K: "Coverage factor of the primary",
    "u_reference": "u of its reference value",
    "correlation": "Correlation in the link",
    "true_tau": "Supposed τ",
    "tau_scale": "Scale of τ",
    "sigma_scale": "Scale of σ",
    "student_dof": "Degrees of freedom of t",
}


@dataclass(frozen=True)
class Control:
    name: str
    option: Option
    value: Any
    is_asked: bool

    @property
    def label(self) -> str:
        return _LABELS.get(self.name, self.name.replace("_", " ").capitalize())

    @property
    def help(self) -> str:
        text = _HELP.get(self.name, self.option.help)
        return text.replace(" As a flag: a file.", "").replace("As a flag:", "Type")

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
    def file(self) -> str:
        """What stands for a value that cannot be typed."""
        is_data = self.takes_file and self.name != "weights" and isinstance(self.value, list | dict)
        if isinstance(self.value, Named | Held):
            return str(self.value)
        return "as in the protocol file" * is_data

    @property
    def text(self) -> str:
        text = "" if self.value is None or self.file else ",".join(in_items(self.value))
        return {".": "point", ",": "comma"}.get(text, text) if self.name == "decimal" else text

    @property
    def unset(self) -> str:
        return "automatic" if self.name in FileOptions.declared() else "none"

    @property
    def is_set(self) -> bool:
        is_usual = self.name == "seed" or (self.default and self.text == self.default)
        return self.value is not None and not is_usual

    @property
    def default(self) -> str:
        """The choice that holds if none is made, as its help names it."""
        named = (x for x in self.option.choices if f"{x} (default" in self.option.help)
        return next(named, "")


@dataclass(frozen=True)
class Controls:
    """``saved`` holds the choices of a stored result, and is None for a table."""

    shown: Mapping[str, Any]
    saved: Mapping[str, Any] | None
    in_question: Collection[str]
    is_link: bool

    def __getitem__(self, name: str) -> Control:
        return Control(name, (OPTIONS | _OWN)[name], self.shown.get(name), name in self.in_question)

    def group(self, name: str) -> list[Control]:
        """Return those of a fold, or of a command's panel."""
        names = [*(option for option in OPTIONS if name in _homes(option)), *_PLACED.get(name, ())]
        if self.is_link and name in ("method", "validate"):
            names = [option for option in names if option in COMPARISON]
        if self.saved is not None:
            # A stored table has been read, and another name for its unit would convert nothing.
            settled = {*FileOptions.declared()} - {*self.shown} | {"unit"} & {*self.saved}
            names = [option for option in names if option not in settled]
        return [self[option] for option in names if name != "link" or "primary" in self.shown]

    @property
    def asked(self) -> list[Control]:
        return [
            self[name] for name in self.in_question if name not in (*_IN_THE_TABLE, *NOT_OFFERED)
        ]


def _homes(name: str) -> Collection[str]:
    """Return the fold or the panels of an option that is not placed by its name."""
    if name in (*_IN_THE_TABLE, *NOT_OFFERED) or any(name in own for own in _PLACED.values()):
        return []
    if name in FileOptions.declared() or name in ("coverage_factor", "unit", "replicates"):
        return ["reading"]
    commands = OPTIONS[name].commands
    return ["method"] if name in COMPARISON or "fit" in commands else commands
