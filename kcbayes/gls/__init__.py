"""Constrained generalised least squares: the estimator on plain arrays, and the labelled fit."""

from kcbayes.gls.theorem import Solution, solve

__all__ = ["Solution", "solve"]
