"""The analytic and the sampled results, side by side."""

import numpy as np

from kcbayes.arrays import Matrix, ratio, standard_deviation
from kcbayes.montecarlo.tallies import TAILS, Bins
from kcbayes.protocol.fitted import Fitted
from kcbayes.results.labelling import PARAMETER_PAIR, Scale, Units, Variable
from kcbayes.validation.drawing import Totals
from kcbayes.validation.judged import Judged


def side_by_side(
    fitted: Fitted, judged: Judged, totals: Totals, bins: Bins, cumulant: Matrix
) -> dict[str, Variable]:
    c, gls, sums = fitted.comparison, fitted.gls, totals.sums
    scale, units, moments = Scale(c, gls.estimate), Units(c), sums.with_phi
    symmetric = bins.quantiles(sums.histogram, TAILS).T
    shortest = bins.shortest(sums.histogram).T
    errors = {
        "mean": (moments.mean, "sampled mean"),
        "interval_lower": (symmetric[0], "lower end of the sampled symmetric 95 % interval"),
        "interval_upper": (symmetric[1], "upper end of the sampled symmetric 95 % interval"),
        "shortest_lower": (shortest[0], "lower end of the sampled shortest 95 % interval"),
        "shortest_upper": (shortest[1], "upper end of the sampled shortest 95 % interval"),
    }
    history = np.array(list(totals.history.values())) * scale.slope
    values = {
        "u_analytic": (judged.by_parameter("u_"), "analytic u"),
        "u_sampled": (history[-1], "sampled u"),
        "estimate_analytic": (judged.estimate, "estimate that was judged"),
        **{name: (scale.values(gls.estimate + e), text) for name, (e, text) in errors.items()},
    }
    matrices = {
        "covariance_analytic": (judged["covariance"], "analytic covariance"),
        "covariance_sampled": (scale.covariance(moments.covariance), "sampled covariance"),
        "inflation_analytic": (judged["covariance_systematic"], "FAF′"),
        "inflation_sampled": (
            scale.covariance(moments.covariance - sums.without_phi.covariance),
            "sampled covariance with φ, less that without",
        ),
    }
    draws = moments.count
    error = standard_deviation(2 / (draws - 1) + ratio(np.diag(cumulant), gls.u**4) / draws) / 2
    coverage = np.where(gls.u > 0, sums.covered / draws, np.nan)
    return {
        **{name: Variable("parameter", *x, units.parameter) for name, x in values.items()},
        "u_ratio": Variable("parameter", ratio(moments.sd, judged.u), "sampled over analytic u"),
        "u_ratio_error": Variable("parameter", error, "Monte Carlo standard error of u_ratio"),
        "coverage": Variable("parameter", coverage, "share of draws that ±1.96 u covers"),
        **{name: Variable(PARAMETER_PAIR, *x, units.covariance) for name, x in matrices.items()},
        "u_so_far": Variable(
            ("draws_so_far", "parameter"), history, "sampled u of the first draws", units.parameter
        ),
    }
