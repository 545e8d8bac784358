"""The options that, with the table, define a comparison."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Self

from kcbayes.errors import bad_option, check_choice, check_number, raise_faults, refusal
from kcbayes.finding import fault
from kcbayes.model.own_method import ARGUMENTS, Method, as_method, as_record, installed
from kcbayes.options import (
    Options,
    always,
    is_path,
    items,
    names,
    number,
    number_pairs,
    one_of,
    option,
    pairs,
    switch,
)
from kcbayes.wording.phrases import mention

if TYPE_CHECKING:
    from kcbayes.arrays import Matrix
    from kcbayes.model.given_reference import Given
    from kcbayes.model.setting_checks import ComponentPair

RULES = (
    "inverse-variance", "equal", "minimum-variance", "cut-off", "power-moderated", "cut-off-own",
)  # fmt: skip
CUT_OFF_RULES = ("cut-off", "cut-off-own")
WEIGHT_MODES = ("held", "rederived")
TAU_ESTIMATORS = ("dersimonian-laird", "mandel-paule", "reml", "mandel-paule-95")
SUBSET = "largest-consistent-subset"
SELECTIONS = (SUBSET, "largest-en", "birge")
SCALE_FACTORS = ("birge", "pdg")
ESTIMATORS = (
    "gls", "median", "weighted-median", "algorithm-a", "linear-pool", "knapp-hartung", "bootstrap",
    "hierarchical-normal", "hierarchical-laplace", "hierarchical-student-t", "hierarchical-skew-t",
    "mean", "sample-median",
)  # fmt: skip
IN_THE_UNIT = ("dark", "cut_off", "instability", "offset", "tau_scale", "period")
"""The options whose numbers are in the unit of the values, unless the analysis is relative."""
OF_METHODS = ("estimator", "weights", "dark", "select", "scale_factor")
"""The options whose value can name a method."""
COMPLEX, POLAR = "complex", "polar"
PARTS, CORRELATION = ("Re", "Im"), "r"
"""The components of a complex measurand, and the column of their correlation."""
_NOT_FOR_VECTORS = (
    "estimator", "select", "scale_factor", "bias", "reference", "instability", "relative", "period",
    "offset", "correlations", "replicates", "repeats", "varying_systematic",
)  # fmt: skip
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods")
_A_RESULT = re.compile(r"(?:.+=)?\s*[-+−]?[\d.,][-+−±/\d.,eE()\s]*([) ][^\W\d][^.]*)?")


def _with_pandas(name: str, value: Any) -> Any:
    """Return a value as checked by the function in ``setting_checks`` that has its option's name.

    That module needs pandas, so it is loaded on first use.
    """
    from kcbayes.model import setting_checks

    return getattr(setting_checks, name)(value)


def refuse_misplaced(name: str, value: Any, code: str, **facts: Any) -> None:
    """Refuse a method that an option does not know, if another option has it."""
    choice = value.lower() if isinstance(value, str) else None
    owners = [key for key in OF_METHODS if choice in Settings.declared()[key].choices]
    if owners and name in OF_METHODS and name not in owners:
        meant = " or ".join(mention(key, choice) for key in owners)
        complaint = f'"{value}" belongs to another option. Give {meant}.'
        raise bad_option(name, complaint, code, value=value, owners=owners, **facts)


def _choice(name: str, value: Any, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        refuse_misplaced(name, value, "unknown-choice", choices=choices)
    return check_choice(name, value, choices)


def _method(ours: tuple[str, ...], name: str, value: Any) -> str | Method:
    """Return the name of one of our methods, or a user's own."""
    if isinstance(value, str) and value in ours:
        return value
    return as_method(name, value) or _choice(name, value, [*ours, *installed(name)])


def _weights(name: str, value: Any) -> Any:
    """Return the name of a rule or a participant, a user's own rule, or the weights themselves."""
    if isinstance(value, str) and value in RULES:
        return value
    return as_method(name, value) or _with_pandas(name, value)


def _scale_factor(name: str, value: Any) -> float | str:
    """Return a factor above 0, or the name of a rule for it."""
    if isinstance(value, str):
        return _spread(SCALE_FACTORS, name, value)
    return check_number(name, value, at_least=1e-6, at_most=1e6)


def _is_weights_file(value: Any) -> bool:
    return value.lower().endswith(_TABLE_SUFFIXES) if isinstance(value, str) else is_path(value)


def _typed_weights(name: str, value: Any) -> Any:
    """Return "A=2,B=1" as a mapping, and anything else as it is."""
    # A participant's name may hold "=" too, but does not begin with it.
    is_pairs = isinstance(value, str) and "=" in value[1:] and not _is_weights_file(value)
    return number_pairs(name, value) if is_pairs else value


def _dof(name: str, value: Any) -> float | None:
    """Return degrees of freedom above 0, or None for infinitely many."""
    is_infinite = isinstance(value, float) and value == math.inf
    return None if is_infinite else check_number(name, value, above=0)


def _spread(estimators: tuple[str, ...], name: str, value: Any) -> float | str:
    """Return a standard deviation, or the name of one of its estimators."""
    if isinstance(value, str) and re.fullmatch(r"\d*,\d+", value):
        complaint = f'write "{value}" with a decimal point.'
        raise bad_option(name, complaint, "decimal-comma-in-option", value=value)
    if isinstance(value, str):
        return _choice(name, value, estimators)
    return check_number(name, value, at_least=0, at_most=1e60)


def _typed_sharing(name: str, value: Any) -> Any:
    """Return "u_lamp=participant" and the like as a mapping, and anything else as it is."""
    return pairs(name, items(name, value)) if isinstance(value, list | str) else value


def _vector(name: str, value: Any) -> str:
    """Return the name of a column, or of a form of complex values."""
    if not isinstance(value, str) or not value.strip():
        raise bad_option(name, f'give "{COMPLEX}", "{POLAR}" or the name of a column.')
    return value.lower() if value.lower() in (COMPLEX, POLAR) else value.strip()


def _is_reference_file(value: Any) -> bool:
    """Return whether a value names a file, and is no result such as "4.70(4)"."""
    return is_path(value) and not (isinstance(value, str) and _A_RESULT.fullmatch(value))


# fmt: off
@dataclass(frozen=True, eq=False)
class Settings(Options):
    """The protocol of a comparison, and how its table states the uncertainties."""

    weights: str | tuple[tuple[str, float], ...] | Method = option(
        RULES[0], f"How much each participant counts: {RULES[0]} (default), "
        f"{', '.join(RULES[1:])}, one participant, a weight for each, or a rule of your own. As a "
        "flag: A=2,B=1, or a file.", choices=RULES, is_open=True,
        parse=_typed_weights, check=_weights, is_file=_is_weights_file,
        is_choice=(*RULES, *WEIGHT_MODES).__contains__,
    )
    offset: float = option(
        0.0, "The d of the constraint (default 0).", float,
        check=partial(check_number, at_least=-1e60, at_most=1e60),
    )
    correlations: tuple[tuple[str, str, float], ...] = option(
        (), "Between participants, as pairs or a matrix. As a flag: a file.",
        check=_with_pandas, is_file=is_path,
    )
    covariates: tuple[tuple[str, float], ...] = option(
        (), "Columns to fit a slope to, with their origins. As a flag: temperature=23.", list[str],
        parse=number_pairs, check=_with_pandas, flag={"name": "covariate"},
    )
    exclude: tuple[str, ...] = option(
        (), "Participants that get weight 0. As a flag: A,B, or repeated.", list[str],
        parse=names, check=_with_pandas,
    )
    drop: tuple[str, ...] = option(
        (), "Participants whose rows are removed.", list[str], parse=names, check=_with_pandas
    )
    varying_systematic: str = option(
        "common-part", "common-part (default) or fully-correlated.",
        **one_of("common-part", "fully-correlated"), describes_table=True,
    )
    dof: float | None = option(
        None, "Degrees of freedom for the uncertainties that state none.", float,
        check=_dof, describes_table=True,
    )
    coverage_factor: float | None = option(
        None, "k for expanded uncertainties that state none.", float,
        check=partial(check_number, above=0), describes_table=True,
    )
    random_covariance: "Matrix | None" = option(
        None, "V0 as a square matrix: labelled, or in the order of the rows. As a flag: a file.",
        check=_with_pandas, is_file=is_path,
    )
    unit: str = option(
        "", "The unit of the values.", check=lambda _, unit: str(unit), describes_table=True
    )
    dark: float | str | None = option(
        None, "Dark uncertainty, a spread that nobody stated: a number, or an estimator "
        f"({', '.join(TAU_ESTIMATORS)}).",
        parse=number, check=partial(_spread, TAU_ESTIMATORS), is_choice=always,
        choices=TAU_ESTIMATORS, is_open=True,
    )
    cut_off: float | None = option(
        None, "The least uncertainty in cut-off weights.", float,
        check=partial(check_number, at_least=0),
    )
    drift: str | None = option(
        None, "common or per-artefact, from the column date.",
        **one_of("common", "per-artefact"),
    )
    reference_date: str | None = option(
        None, "The date on which drifting reference values hold (default: the mean date).",
        check=_with_pandas,
    )
    relative: bool = option(
        False, "Analyse logarithms, for artefacts of very different size.", bool,
        check=switch, describes_table=True,
    )
    shared: tuple[tuple[str, tuple[str, ...]], ...] = option(
        (), "Components of a budget: from a column of standard uncertainties to the columns whose "
        "equal labels share one error, or to row. As a flag: u_lamp=participant+artefact.",
        list[str], parse=_typed_sharing, check=_with_pandas,
    )
    bias: str = option(
        "free", "free (default): each participant has one. none: the errors are all stated.",
        **one_of("free", "none"),
    )
    instability: float | str | None = option(
        None, "The artefacts' change at each visit: a standard deviation, or reml.",
        parse=number, check=partial(_spread, ("reml",)), is_choice=always,
        choices=("reml",), is_open=True,
    )
    reference: "tuple[Given, ...]" = option(
        (), "Given reference values: a table artefact,value,u, or for one artefact 4.70(4).",
        check=_with_pandas, is_file=_is_reference_file, flag={"allow_leading_hyphen": True},
    )
    period: float | None = option(
        None, "The period of values that are angles, such as 360.", float,
        check=partial(check_number, above=0, at_most=1e60), describes_table=True,
    )
    replicates: bool = option(
        False, "The rows are single readings, whose scatter gives u_random.", bool, check=switch
    )
    repeats: str = option(
        "independent", "A participant's results on one artefact: independent (default), or counted "
        "as one-result.", **one_of("independent", "one-result"),
    )
    pilot: str | None = option(
        None, "The participant relative to whom one reference value is given (default: the centre "
        "of a star).", check=_with_pandas,
    )
    estimator: str | Method = option(
        "gls", f"What gives the reference value: gls (default), {', '.join(ESTIMATORS[1:])}, or a "
        "method of your own.", choices=ESTIMATORS, check=partial(_method, ESTIMATORS),
        is_choice=always,
    )
    select: str | Method | None = option(
        None, f"The rule that excludes participants by their results: {', '.join(SELECTIONS)}, or "
        "a rule of your own.", choices=SELECTIONS, check=partial(_method, SELECTIONS),
        is_choice=always,
    )
    scale_factor: float | str | None = option(
        None, "Multiply every stated uncertainty: by a number, or by the Birge ratio if that is "
        "above 1 (birge, or pdg for the Particle Data Group's form).",
        parse=number, check=_scale_factor, is_choice=always, choices=SCALE_FACTORS, is_open=True,
    )
    tau_scale: float | None = option(
        None, "The scale of the half-Cauchy prior of τ, in a hierarchical estimator or a Bayesian "
        "model.", float, check=partial(check_number, at_least=1e-60, at_most=1e60),
    )
    vector: str | None = option(
        None, f"Evaluate vectors: {COMPLEX} for the columns Re, u(Re), Im, u(Im), r; {POLAR} to "
        "convert magnitude and phase; or the column that names each row's component.",
        check=_vector, choices=(COMPLEX, POLAR), is_open=True, describes_table=True,
    )
    vector_correlations: "tuple[ComponentPair, ...]" = option(
        (), "Between the components of a vector: a table participant, component_1, component_2, r. "
        "As a flag: a file.", check=_with_pandas, is_file=is_path,
    )

    @property
    def component_column(self) -> str:
        """The column that names each row's component. It is empty for a scalar measurand."""
        return "component" if self.vector in (COMPLEX, POLAR) else self.vector or ""

    @property
    def takes_r(self) -> bool:
        """Whether a column r would hold the correlation between the components."""
        return bool(self.vector) and CORRELATION not in dict(self.covariates)

    @property
    def has_bias(self) -> bool:
        """Whether the model is the paper's, with a free Δ for each participant."""
        return self.bias == "free" and not self.reference

    @property
    def shared_by(self) -> set[str]:
        """All that some component is shared by: columns of labels, and perhaps "row"."""
        return {key for _, keys in self.shared for key in keys}

    @property
    def has_prior(self) -> bool:
        """Whether the estimator has a prior for τ, and so takes ``tau_scale``."""
        return isinstance(self.estimator, str) and self.estimator.startswith("hierarchical-")

    @property
    def is_scaled(self) -> bool:
        """Whether a scale factor may change the uncertainties."""
        return self.scale_factor not in (None, 1)

    def refuse_clashes(self) -> None:
        """Refuse the options that do not go together."""
        if self.vector:
            self._refuse_scalar_options()
        elif self.vector_correlations:
            raise refusal("correlations-without-vector", option=["vector", "vector_correlations"])
        if self.is_scaled:
            self._refuse_beside_scale_factor()

    def _refuse_scalar_options(self) -> None:
        """Refuse each option that a vector measurand cannot take."""
        is_set = {name: not self.is_default(name) for name in _NOT_FOR_VECTORS}
        is_set["pilot"] = bool(self.pilot)
        is_set["random_covariance"] = self.random_covariance is not None
        by_size = self.weights in (*CUT_OFF_RULES, "power-moderated")
        is_set["weights"] = by_size or isinstance(self.weights, Method)
        is_set["dark"] = isinstance(self.dark, str) and self.dark != "reml"
        refused = (name for name in is_set if is_set[name])
        raise_faults([fault("option-not-for-vectors", option=[x, "vector"]) for x in refused])

    def _refuse_beside_scale_factor(self) -> None:
        """Refuse another allowance for the scatter, or a value as given."""
        clashes = {
            "dark": bool(self.dark),
            "estimator": self.estimator != ESTIMATORS[0],
            "weights": self.weights == "power-moderated",
            "instability": self.instability == "reml",
            "reference": bool(self.reference),
            "bias": self.bias == "none" and self.scale_factor == "pdg",
        }
        if other := next((name for name, is_set in clashes.items() if is_set), None):
            raise refusal("scale-factor-clash", option=["scale_factor", other], other=other)

    @property
    def functions(self) -> dict[str, Method]:
        """The user's own methods, by their options."""
        given = {name: getattr(self, name) for name in ARGUMENTS}
        return {name: value for name, value in given.items() if isinstance(value, Method)}

    def updated(self, **options: Any) -> Self:
        for name in options.keys() & self.declared().keys() - ARGUMENTS.keys():
            if callable(options[name]) or isinstance(options[name], Method):
                raise refusal("option-takes-no-function", option=name)
        return super().updated(**options)

    def as_options(self) -> dict[str, Any]:
        """Return the settings in plain types, as ``updated`` takes them and JSON holds them."""
        V0 = self.random_covariance
        return vars(self) | {
            "weights": dict(self.weights) if isinstance(self.weights, tuple) else self.weights,
            "covariates": dict(self.covariates),
            "shared": dict(self.shared),
            "random_covariance": None if V0 is None else V0.tolist(),
            **{name: as_record(method) for name, method in self.functions.items()},
        }
# fmt: on
