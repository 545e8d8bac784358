"""What the page calls each option, each choice and each role: on a control, and in a message."""

from collections.abc import Mapping
from typing import Any

from kcbayes.evaluation.options import OPTIONS
from kcbayes.evaluation.spelling import in_items
from kcbayes.wording.phrases import as_keyword, listing

LINK, ASSIGNED = "link", "assigned"
"""The stored link whose regional table is the work's, and a proficiency test's assigned value."""
NOT_OFFERED = (
    *("reset", "scheduler", "workers", "details", "median", "validate", "cells"),
    *("pilot_notes", "artefact_check"),
)
"""The options that are for a terminal, or for which the page has a button or the grid."""
_COMMANDS = {"fit", "validate", "advise", "bayes", "report", "link", "export", "scores"}
_LABELS = {
    "dark": "Dark uncertainty τ",
    "select": "Rule of exclusion",
    "dof": "Degrees of freedom",
    "coverage_factor": "Coverage factor k",
    "decimal": "Decimal mark",
    "reference": "Given reference values",
    "repeats": "Repeated results",
    "exclude": "Participants in the reference value",
    "drop": "Participants to remove",
    "primary": "Primary comparison",
    LINK: "Stored link",
    "u_reference": "u of its reference value",
    "correlation": "Correlation in the link",
    "true_tau": "Supposed τ",
    "tau_scale": "Scale of τ",
    "sigma_scale": "Scale of σ",
    "supported": "Supported uncertainties",
    "student_dof": "Degrees of freedom of t",
    "shared": "Components of the budget",
    "vector": "Complex or vector values",
    "vector_correlations": "Correlations within a vector",
    "random_covariance": "Covariance matrix",
    "columns": "Roles from the protocol",
    "column_units": "Units from the protocol",
    "measurand": "Only this measurand",
    "method": "Form of least squares",
    "level": "Level of the subset",
    "cut_off": "Cut-off",
    "relative": "Relative analysis",
    "reported": "Results to check",
    "bayes": "Bayesian check",
    "anonymise": "Anonymous",
    "previous": "Earlier draft",
    "full": "With the pilot's notes and the appendix",
    "not_in_graph": "Not in the export's graphs",
    "sigma_pt": "Standard deviation for z",
    ASSIGNED: "Assigned value",
}
_IN_THE_GRID = {
    "columns": "the list above the column",
    "column_units": "the unit above the column",
    "skip_columns": "the role “leave out”",
    "cells": "the cells",
}
"""The options that are set in the table itself."""
ROLES = {
    "participant": "participant",
    "value": "value",
    "u": "u, standard",
    "U": "U, expanded",
    "k": "k, coverage factor",
    "artefact": "artefact",
    "measurand": "measurand",
    "u_random": "random part of u",
    "u_systematic": "systematic part of u",
    "u_shared": "component of the budget",
    "u_transfer": "u of the transfer",
    "u_round": "u of the round",
    "round": "round",
    "date": "date",
    "variance": "variance",
    "sd": "standard deviation",
    "n": "number of readings",
    "dof": "degrees of freedom",
    "dof_random": "degrees of freedom, random",
    "dof_systematic": "degrees of freedom, systematic",
    "include": "included (yes or no)",
    "exclude": "excluded (yes or no)",
    "reason": "reason for exclusion",
    "use_for_doe": "gives the DoE (yes or no)",
    "reference": "known value",
    "u_reference": "u of the known value",
    "U_reference": "U of the known value",
    "r": "correlation within a vector",
    "further-values": "values of a further artefact",
}
"""The roles that a column of the table can be given, in the order of their list."""
_OTHER_ROLES = {
    "participant_1": "first participant",
    "participant_2": "second participant",
    "component_1": "first component",
    "component_2": "second component",
    "r": "correlation",
    "doe": "DoE",
    "unspecified": "uncertainty",
    "value_remainder": "further digits",
}
_CHOICES = {
    "gls": "Weighted mean (least squares)",
    "median": "Median, by Monte Carlo",
    "algorithm-a": "Algorithm A",
    "knapp-hartung": "Knapp–Hartung",
    "bootstrap": "DerSimonian–Laird bootstrap",
    "hierarchical-normal": "Bayesian, normal errors",
    "hierarchical-laplace": "Bayesian, Laplace errors",
    "hierarchical-student-t": "Bayesian, heavy tails",
    "hierarchical-skew-t": "Bayesian, skewed errors",
    "mean": "Arithmetic mean",
    "inverse-variance": "Proportional to 1/u²",
    "cut-off": "1/u², with a cut-off",
    "cut-off-own": "1/u², with a cut-off on the own u",
    "power-moderated": "Power-moderated mean",
    "dersimonian-laird": "DerSimonian–Laird",
    "mandel-paule": "Mandel–Paule",
    "mandel-paule-95": "Mandel–Paule, 95 %",
    "reml": "REML",
    "largest-en": "Largest |En|, step by step",
    "birge": "By the Birge ratio",
    "pdg": "As the Particle Data Group",
    "per-artefact": "One for each artefact",
    "one-result": "Counted as one result",
    "student-t": "Student's t",
    "skew-t": "Skewed t",
    "complex": "Real and imaginary parts",
    "polar": "Magnitude and phase, to convert",
    "auto": "Automatic",
    "pymc": "PyMC",
}


def has_control(option: str) -> bool:
    """Return whether an option can be set on the page."""
    if option not in OPTIONS:
        return option in ("primary", LINK, "key", ASSIGNED)
    commands = OPTIONS[option].commands
    return option not in NOT_OFFERED and (not commands or not _COMMANDS.isdisjoint(commands))


def label_of(option: str) -> str:
    """Return the label of an option's control."""
    return _LABELS.get(option, option.replace("_", " ").capitalize())


def label_of_role(role: str) -> str:
    """Return a role as the list above each column shows it."""
    return (ROLES | _OTHER_ROLES).get(role, role)


def label_of_choice(choice: str) -> str:
    """Return one of an option's choices as its list shows it."""
    return _CHOICES.get(choice, choice.replace("-", " ").capitalize())


def default_of(option: str, shown: Mapping[str, Any]) -> str:
    """Return the choice that holds where none is made, beside the other choices, if it has a name.

    >>> default_of("effects", {}), default_of("effects", {"exact": True}), default_of("dark", {})
    ('fixed', 'normal', '')
    """
    if option == "effects" and shown.get("exact"):
        return "normal"
    if option == "dark" and shown.get("estimator") in ("knapp-hartung", "bootstrap"):
        return "dersimonian-laird"
    declared = OPTIONS.get(option)
    named = (x for x in declared.choices if f"{x} (default" in declared.help) if declared else ()
    return next(iter(named), "")


def text_of(option: str, value: Any) -> str:
    """Return a value as it is typed into its control."""
    text = ",".join(in_items(value))
    return {".": "point", ",": "comma"}.get(text, text) if option == "decimal" else text


def in_words(option: str, value: Any) -> str:
    """Return a value as its control shows it."""
    text = text_of(option, value)
    return label_of_choice(text) if option in OPTIONS and text in OPTIONS[option].choices else text


def as_control(option: str, value: Any) -> str:
    """Write an option as the page shows it. This is a ``Spelling``.

    >>> as_control("dark", "reml"), as_control("exact", True), as_control("workers", None)
    ('“Dark uncertainty τ” = REML', '“Exact”', 'workers')
    """
    if not has_control(option) and option not in _IN_THE_GRID:
        return as_keyword(option, value)
    if option == "columns" and isinstance(value, dict):
        return listing(_above_the_column(role, name) for role, name in value.items())
    if option in _IN_THE_GRID:
        return _IN_THE_GRID[option]
    label = f"“{label_of(option)}”"
    if value is None or value is True or value == "NAME":
        return label
    return f"{label} unticked" if value is False else f"{label} = {in_words(option, value)}"


def _above_the_column(given: str, header: str) -> str:
    """Return the controls above a column that do what an entry of the option columns does."""
    role, _, unit = given.partition(" / ")
    words = f"the role “{label_of_role(role.removesuffix('_rel'))}”"
    if unit == "UNIT":
        words = "its unit"
    elif role.endswith("_rel"):
        words += f" with “relative”{f' and the unit {unit}' if unit else ''}"
    elif unit:
        words += f" with “absolute” and the unit {unit}"
    return f"{words} above {'its column' if header == 'NAME' else f'the column “{header}”'}"
