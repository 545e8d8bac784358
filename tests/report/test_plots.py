import inspect
import itertools

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import kcbayes as kc
from tests.cases import FILES, case, comparison

pytestmark = pytest.mark.filterwarnings("ignore:Glyph")
DRAWN = {"draws": 200, "seed": 1}


def again(c, drift=None, vector=None, **labels):
    """The table twice, under two labels."""
    ((column, pair),) = labels.items()
    first, second = (c.table.assign(**{column: label}) for label in pair)
    return comparison(
        pd.concat([first, second.assign(value=second.value * 1.01)], ignore_index=True),
        drift=drift,
        vector=vector,
        unit=c.unit,
    )


RESULTS = {
    **dict.fromkeys(["doe", "bilateral", "network", "residuals", "uncertainty_split"], kc.fit),
    **dict.fromkeys(
        ["analytic_vs_sampled", "covariance_z", "convergence"], lambda c: kc.validate(c, **DRAWN)
    ),
    **{
        name: getattr(kc.sensitivity, name)
        for name in ("leave_one_out", "budget", "tipping_point", "power")
    },
    "methods": lambda c: kc.sensitivity.methods(c, **DRAWN),
    "sweep": lambda c: kc.sensitivity.sweep(c, component="all"),
    "coverage": lambda c: kc.sensitivity.uncertain_variances(c, **DRAWN),
    "rehearsal": lambda c: kc.rehearse(c, **DRAWN),
    "results": kc.fit,
    "scores": lambda c: kc.scores({"$x^$": c, "_y": c}),
    "against_time": lambda c: kc.fit(again(c, date=["2024-01-01", "2024-06-01"], drift="common")),
    "youden": lambda c: kc.fit(again(c, artefact=["$x^$", "_y"])),
    "artefact_check": lambda c: again(c, round=["$x^$", "_y"]),
    **dict.fromkeys(["doe_series", "en_map"], lambda c: kc.fit({"$x^$": c, "_y": c})),
    **dict.fromkeys(
        ["ellipses", "doe_ellipses", "doe_magnitudes"],
        lambda c: kc.fit(again(c, vector="part", part=["$x^$", "_y"])),
    ),
    "choices": lambda c: [kc.sensitivity.leave_one_out(c)],
    "link": lambda c: kc.link(c, c, correlation=0),
    "posterior": kc.exact_posterior,
    "advice": lambda c: kc.advise(c, draws=20, seed=1),
}


@pytest.mark.parametrize("name", kc.plot.__all__)
@pytest.mark.slow
def test_each_plot_draws_awkward_labels_on_the_given_axes(name):
    ax = Figure().add_subplot()
    assert (
        getattr(kc.plot, name)(RESULTS[name](kc.read(FILES / "labels.csv", dof=5, unit="$^$")), ax)
        is ax
    )
    ax.figure.draw_without_rendering()  # mathtext would fail on $x^$
    assert ax.has_data()


def test_the_doe_graph_shows_expanded_uncertainties_and_marks_the_excluded():
    fit = kc.fit(case("ccm-m-k8", unit="µg"))
    ax = kc.plot.doe(fit)
    included, excluded = ax.containers
    assert excluded.lines[0].get_marker() != included.lines[0].get_marker()
    np.testing.assert_allclose(
        excluded.lines[2][0].get_segments()[0][:, 1], 14.710961 + np.array([-2, 2]) * 37.65692
    )
    assert ax.get_ylabel().endswith("µg")
    pyplot.close(ax.figure)


@pytest.mark.parametrize("name", ["doe", "network", "residuals"])
@pytest.mark.slow
def test_a_hundred_long_names_neither_overlap_nor_leave_the_figure(name):
    names = [f"National Metrology Institute of Somewhere {i}" for i in range(100)]
    ax = getattr(kc.plot, name)(
        kc.fit(comparison({"participant": names, "value": np.arange(100), "u": 9}))
    )
    ax.figure.draw_without_rendering()
    boxes = sorted(
        (label.get_window_extent() for label in ax.get_yticklabels()), key=lambda box: box.y0
    )
    assert len(boxes) == 100
    assert all(box.x0 >= 0 for box in boxes)
    assert not any(a.overlaps(b) for a, b in itertools.pairwise(boxes))
    pyplot.close(ax.figure)


@pytest.mark.parametrize(
    "function", [kc.write_report, *(getattr(kc.plot, name) for name in kc.plot.__all__)]
)
def test_a_docstring_has_every_parameter_and_an_example(function):
    text = inspect.getdoc(function)
    assert [
        name for name in inspect.signature(function).parameters if f"\n    {name}: " not in text
    ] == []
    assert f"{function.__name__}(" in text.partition(">>> ")[2]
