"""Bayesian models. PyMC and ArviZ are imported only here, and only when they are needed."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from kcbayes.bayes.pymc_model import build_model
else:

    def __getattr__(name: str) -> Any:
        if name == "build_model":
            from kcbayes.bayes.pymc_model import build_model

            return build_model
        raise AttributeError(f"module 'kcbayes.bayes' has no attribute {name!r}")


__all__ = ["build_model"]
