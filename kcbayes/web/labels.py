"""What the page calls each option: on its control, and in a message."""

from typing import Any

from kcbayes.evaluation.options import OPTIONS
from kcbayes.evaluation.spelling import in_items
from kcbayes.wording.phrases import as_keyword, listing

PRIMARY_K = "primary_k"
"""The coverage factor of the primary comparison's table, which is not that of the regional one."""
NOT_OFFERED = ("reset", "scheduler", "workers", "details", "median", "validate", "previous")
"""The options that are for a terminal, or for which the page has a button."""
_COMMANDS = {"fit", "validate", "advise", "bayes", "report", "link"}
_LABELS = {
    "dark": "Dark uncertainty τ",
    "select": "Rule of exclusion",
    "dof": "Degrees of freedom",
    "coverage_factor": "Coverage factor k",
    "decimal": "Decimal mark",
    "reference": "Given reference values",
    "repeats": "Repeated results",
    "exclude": "Participants in the reference value",
    "primary": "Primary comparison",
    PRIMARY_K: "Coverage factor of the primary",
    "u_reference": "u of its reference value",
    "correlation": "Correlation in the link",
    "true_tau": "Supposed τ",
    "tau_scale": "Scale of τ",
    "sigma_scale": "Scale of σ",
    "supported": "Supported uncertainties",
    "student_dof": "Degrees of freedom of t",
}
_WITHOUT_A_LABEL = {
    "columns": "the columns' roles",
    "skip_columns": "the role “leave out”",
    "cells": "the mended cells",
}
"""The options that are set in the table itself."""
_ROLES = {
    "u": "u, standard",
    "U": "U, expanded",
    "u_rel": "u, relative",
    "U_rel": "U, relative",
    "k": "k, coverage factor",
}


def has_control(option: str) -> bool:
    """Return whether an option can be set on the page."""
    if option not in OPTIONS:
        return option in ("primary", PRIMARY_K, "key")
    commands = OPTIONS[option].commands
    return option not in NOT_OFFERED and (not commands or not _COMMANDS.isdisjoint(commands))


def label_of(option: str) -> str:
    """Return the label of an option's control."""
    return _LABELS.get(option, option.replace("_", " ").capitalize())


def label_of_role(role: str) -> str:
    """Return a role as the list above each column shows it."""
    return _ROLES.get(role, role)


def text_of(option: str, value: Any) -> str:
    """Return a value as its control shows it."""
    text = ",".join(in_items(value))
    return {".": "point", ",": "comma"}.get(text, text) if option == "decimal" else text


def as_control(option: str, value: Any) -> str:
    """Write an option as the page shows it. This is a ``Spelling``.

    >>> as_control("dark", "reml"), as_control("relative", True), as_control("workers", None)
    ('“Dark uncertainty τ” = reml', '“Relative”', 'workers')
    """
    if not has_control(option):
        return as_keyword(option, value)
    if option == "columns" and isinstance(value, dict):
        return listing(
            f'the role “{label_of_role(role)}” for the column "{name}"'
            for role, name in value.items()
        )
    if option in _WITHOUT_A_LABEL:
        return _WITHOUT_A_LABEL[option]
    label = f"“{label_of(option)}”"
    if value is None or value is True:
        return label
    return f"{label} unticked" if value is False else f"{label} = {text_of(option, value)}"


def as_control_of_the_primary(option: str, value: Any) -> str:
    """Write an option in a question about the primary comparison, which has its own k."""
    return as_control(PRIMARY_K if option == "coverage_factor" else option, value)
