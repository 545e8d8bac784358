"""Sentences on generalised least squares: what it cannot solve, and where it loses digits."""

from collections.abc import Sequence

from kcbayes.wording.catalogue import sentence
from kcbayes.wording.phrases import mention


@sentence
def design_not_a_matrix() -> str:
    return "X must be a matrix, with one row for each observation."


@sentence
def array_not_numeric(option: str) -> str:
    return f"{option} must be an array of numbers."


@sentence
def array_of_wrong_shape(option: str, shape: Sequence[int], expected: Sequence[int]) -> str:
    return f"{option} has the shape {tuple(shape)}, but X asks for {tuple(expected)}."


@sentence
def array_not_finite(option: str) -> str:
    return f"{option} holds a NaN or an infinity."


@sentence
def array_not_symmetric(option: str) -> str:
    return f"{option} is not symmetric."


@sentence
def array_not_semi_definite(option: str) -> str:
    return f"{option} is not positive semi-definite, so it is no covariance."


@sentence
def array_not_positive_definite(option: str) -> str:
    return f"{option} is not positive definite."


@sentence
def offset_without_constraint() -> str:
    return "d is the offset of the constraint, so it needs w."


@sentence
def constraint_fixes_nothing() -> str:
    return (
        "The constraint does not fix the solution: w is orthogonal to a null vector of X, so "
        "(X; w′) does not have rank n (eq. 9)."
    )


@sentence
def constraint_not_needed() -> str:
    return "X has full rank, so it takes no constraint. Leave w out."


@sentence
def constraint_needed() -> str:
    return "X has rank n − 1, so a constraint must fix the solution. Give w."


@sentence
def rank_too_low(parameters: int, rank: int) -> str:
    return (
        f"X has {parameters} columns but rank {rank}, so it needs {parameters - rank} constraints. "
        "Give w a column for each."
    )


@sentence
def too_many_constraints(parameters: int, rank: int, constraints: int) -> str:
    return (
        f"w has {constraints} constraints, but X has {parameters} columns and rank {rank}, so it "
        f"takes only {parameters - rank}."
    )


@sentence
def sutton_ill_conditioned(condition: float) -> str:
    return (
        'The method "sutton" factorises V0 + XAX′, which is ill-conditioned here (condition '
        f"number {condition:.1e}), so it loses digits. Use the default method."
    )


@sentence
def sutton_singular() -> str:
    return 'V0 + XAX′ is singular, so "sutton" cannot solve it. Use the default.'


@sentence
def participants_perfectly_correlated() -> str:
    return (
        "Some participants' errors are perfectly correlated, but in this model each needs an error "
        "of its own. Lower the correlation, or exclude one of them."
    )


@sentence
def formulation_too_large(method: str) -> str:
    return f"This comparison is too large for {mention('method', method)}. Use the default method."


@sentence
def gain_too_large() -> str:
    return "This study is too large. Run it on a part of the comparison."


@sentence
def refit_too_large() -> str:
    return "The comparison is too large to fit repeatedly. Split the largest round."


@sentence
def spread_too_large_to_estimate() -> str:
    return (
        "The comparison is too large to estimate the dark uncertainty or the instability. Give a "
        "number for it."
    )


@sentence
def design_too_large() -> str:
    return "This model is too large. Evaluate fewer artefacts at once."


@sentence
def errors_shared_too_widely() -> str:
    return "The errors are shared too widely. Share fewer components across the participants."
