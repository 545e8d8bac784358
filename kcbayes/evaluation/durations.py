"""The seconds that whole analyses should take, for the progress of a command that has several."""

from collections.abc import Collection

from kcbayes.errors import InputError
from kcbayes.linking.chain import Chain
from kcbayes.methods.catalogue import method_of
from kcbayes.methods.fit import fit_seconds
from kcbayes.model.comparison import Comparison
from kcbayes.montecarlo.running import Runner
from kcbayes.sensitivity.usual_studies import study_seconds
from kcbayes.validation.durations import Stages
from kcbayes.validation.validate import plans_of

_USUAL_DRAWS = 100_000
_TO_LABEL = 0.004


def of_fit(c: Comparison | Chain) -> float:
    """Return the seconds of a labelled fit without ``doe_others``, or of a link."""
    if isinstance(c, Chain):
        return 3 * _TO_LABEL
    try:
        return _TO_LABEL + fit_seconds(method_of(c))[0]
    except InputError:  # The analysis itself will fail in the same way, and say so.
        return _TO_LABEL


def of_validation(c: Comparison | Chain, draws: float | None) -> float:
    """Return the seconds to validate a comparison or a link."""
    draws = int(draws) if isinstance(draws, int | float) and 2 <= draws < 1e18 else _USUAL_DRAWS
    if isinstance(c, Chain):
        return 0.03 + 4e-8 * draws * sum(each.design.rows for each in c.regionals)
    try:
        return sum(Stages.of(*plans_of(method_of(c), "normal", Runner(0)), draws))
    except InputError:
        return _TO_LABEL


def of_studies(c: Comparison | Chain, only: Collection[str] | None) -> float:
    """Return the seconds of the usual studies, or of ``only`` some of them."""
    if isinstance(c, Chain):
        return 0.0
    try:
        seconds = study_seconds(method_of(c), _USUAL_DRAWS)
    except InputError:
        return 0.0
    return sum(x for name, x in seconds.items() if only is None or name in only)


def of_posterior(c: Comparison | Chain) -> float:
    """Return the seconds to sample the paper's model, most of which go to the diagnostics."""
    return 0.0 if isinstance(c, Chain) else 1.5 + 0.01 * c.design.size
