"""Shared components, replicates, and marks for the DoE."""

import io
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import kcbayes as kc
from tests.cases import EXAMPLES, comparison, finding, refused, warned

TABLE = {
    "participant": list("ABC"),
    "value": [1.0, 1.3, 0.8],
    "u": [0.5, 0.5, 0.5],
    "u_standard": [0.3, 0.4, 0.3],
    "traced": ["N", "N", ""],
}
SHARED = {"u_standard": "traced"}


def test_components_are_parts_of_a_combined_u_and_cross_participants():
    fit = kc.fit(comparison(TABLE, shared=SHARED, weights="equal"))
    assert fit["u_reference_value"].item() ** 2 == pytest.approx((0.75 + 2 * 0.12) / 9)
    assert fit["u_bilateral"].values[0, 1:] ** 2 == pytest.approx([0.5 - 2 * 0.12, 0.5])
    # One row each, so the component has the form Xφ.
    assert fit["covariance_systematic"].values[0, 0] == pytest.approx((0.7**2 + 0.3**2) / 9)


def test_a_rounded_combined_u_may_fall_short_of_its_components():
    c = comparison(TABLE | {"u_noise": [0.41, 0.3, 0.4]}, shared=SHARED | {"u_noise": "row"})
    assert kc.fit(c)["u_own"].values == pytest.approx([np.hypot(0.3, 0.41), 0.5, 0.5])
    assert finding(c, "components-above-combined").where == {"row": 0}


def test_a_component_has_its_own_line_sweep_and_distribution():
    c = comparison(TABLE, shared=SHARED, weights="equal")
    budget = kc.sensitivity.budget(c)["variance"].sel(source="standard")[0]
    assert budget.values == pytest.approx(np.array([0.3 * 0.7, 0.4 * 0.7, 0.09]) / 9)
    swept = kc.sensitivity.sweep(c, component="standard", factors=[2])
    assert swept["u_reference_value"].item() ** 2 == pytest.approx((0.41 + 4 * 0.58) / 9)
    drawn = kc.simulate(c, draws=10, seed=1, distribution={"standard": "rectangular"})
    assert drawn["fourth_cumulant"][0, 0] == pytest.approx(-1.2 * (0.7**4 + 0.3**4) / 81)


def test_the_budget_plot_shows_every_source():
    parts = {f"u_{k}": [0.1, 0.1, 0.1] for k in "abcdefgh"}
    c = comparison(TABLE | parts, shared=dict.fromkeys(parts, "row"))
    assert len(kc.plot.budget(kc.sensitivity.budget(c)).get_legend().get_texts()) == 9


@pytest.mark.parametrize(
    ("change", "shared", "code", "facts"),
    [
        ({"u_standard": [0.3, 0.6, 0.3]}, SHARED, "components-exceed-combined", {"row": 1}),
        ({"u_standard": [0.3, -1, 0.3]}, SHARED, "negative-uncertainty", {"row": 1}),
        ({}, {"u_standard": "tracer"}, "unknown-column", {"column": "tracer", "headers": [*TABLE]}),
        ({}, {"u": "traced"}, "reserved-column", {"column": "u"}),
        ({}, {"value": "traced"}, "reserved-column", {"column": "value"}),
        ({"u_dark": 0.1}, {"u_dark": "row"}, "component-name-taken", {"name": "dark"}),
        ({}, ["u_standard"], "not-a-mapping", {"option": "shared"}),
    ],
)
def test_bad_budgets(change, shared, code, facts):
    with refused(code, **facts):
        comparison(TABLE | change, shared=shared)


def test_a_misspelt_column_is_refused_with_the_headers():
    with refused("unknown-column", column="tracer") as caught:
        comparison(TABLE, shared={"u_standard": "tracer"})
    assert "traced" in finding(caught.value, "unknown-column").data["headers"]


@pytest.mark.filterwarnings("ignore::kcbayes.errors.FindingWarning")
def test_the_reader_converts_a_component_and_nobody_else_can(write):
    path = write(
        "Lab,value / g,u / g,u_scale / %,u_cal / mg,from\nA,200,1,0.2,300,N\nB,100,1,0.5,0,N\n"
    )
    c = kc.read(path, shared={"u_scale": "Lab", "u_cal": "from"})
    assert c.table[["u_scale", "u_cal"]].values == pytest.approx(np.array([[0.4, 0.3], [0.5, 0]]))
    with refused("unconverted-component", option="shared"):
        kc.read(path).replace(shared={"u_scale": "participant"})


def test_a_relative_component_warns_of_an_absolute_analysis():
    with warned("component-proportional", component="u_scale", option="relative"):
        kc.read(EXAMPLES / "star.csv", shared={"u_noise": "row", "u_scale": "participant"})


@pytest.mark.parametrize("bias", ["free", "none"])
def test_memory_grows_in_step_with_the_rows(bias):
    def peak(rows):
        k, rng = np.arange(rows), np.random.default_rng(1)
        table = {"participant": k % 10, "artefact": k // 10 % 3, "round": k // 120, "traced": k % 2}
        table |= {name: rng.uniform(1, 2, rows) for name in ("value", "u_random", "u_a", "u_b")}
        shared = {"u_a": "participant+round", "u_b": "traced"}
        tracemalloc.start()
        kc.fit(comparison(table, shared=shared, bias=bias))
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    assert peak(16_000) < 6 * peak(4000)


READINGS = {"participant": list("AAABBBB"), "value": [1.0, 2.0, 3.0, 4.0, 4.0, 6.0, 6.0]}


def test_readings_and_their_summary_are_the_same():
    summary = {"participant": list("AB"), "value": [2, 5], "sd": [1, (4 / 3) ** 0.5], "n": [3, 4]}
    for table, options in ((READINGS, {"replicates": True}), (summary, {})):
        with warned("scatter-without-systematic", participant=("A", "B")):
            c = comparison(table, **options)
        fit = kc.fit(c)
        assert fit["reference_value"].item() == pytest.approx(3.5)
        assert fit["u_reference_value"].item() ** 2 == pytest.approx(1 / 6)
        study = kc.sensitivity.uncertain_variances(c, draws=10, seed=1)
        assert study["effective_dof"][0] == pytest.approx(4 / (1 / 2 + 1 / 3))
        assert kc.fit(c.scaled(random=2))["u_reference_value"].item() ** 2 == pytest.approx(4 / 6)


def test_readings_keep_every_digit_and_their_rounds(write, run):
    rows = (
        f"{n},{r},429228004229873.0{x},0.001"
        for n, r, x in zip("AAAABB", "aabbaa", "135724", strict=True)
    )
    path = write("\n".join(["participant,round,value,u_systematic", *rows]))
    fit = pd.read_csv(io.StringIO(run("fit", path, "--replicates", "--weights", "B", "--csv")[1]))
    assert fit.estimate[1] == pytest.approx(0.01)
    assert fit.u[1] ** 2 == pytest.approx(0.01**2 * 1.5 + 2e-6)


def test_mean_sd_and_n_in_a_file(write):
    path = write("Lab,mean / g,SD / mg,n,u_systematic / g\nA,1.0,600,4,0.4\nB,2.0,900,9,0.4\n")
    assert kc.fit(kc.read(path))["u_own"].values == pytest.approx([0.5, 0.5])


@pytest.mark.parametrize(
    ("table", "options", "code", "facts"),
    [
        (
            READINGS | {"participant": list("AAABBBC")},
            {"replicates": True},
            "single-reading",
            {"row": 6},
        ),
        (
            READINGS | {"value": [1, 1, 1, 4, 4, 6, 6]},
            {"replicates": True},
            "zero-uncertainty",
            {"row": 0, "column": "value"},
        ),
        (READINGS | {"u_random": 1}, {"replicates": True}, "random-stated-twice", {}),
        (READINGS | {"sd": 1, "n": 2.5}, {}, "bad-number-of-readings", {"cell": "2.5"}),
        (READINGS, {}, "no-uncertainty-column", {"option": "replicates"}),
    ],
)
def test_bad_replicates(table, options, code, facts):
    with refused(code, **facts):
        comparison(table, **options)


def test_a_marked_row_outside_the_fit_gives_the_doe():
    table = {"participant": list("AAB"), "value": [1.0, 4.0, 2.0], "u": [0.1, 0.3, 0.1]}
    table |= {"include": ["yes", "no", "yes"], "use_for_doe": ["", "yes", ""]}
    c = comparison(table)
    for result in (kc.fit(c), kc.median_reference(c, draws=20_000, seed=1)):
        assert result["doe"].values == pytest.approx([2.5, 0.5], abs=0.01)
        assert result["u_doe"].values ** 2 == pytest.approx([0.09 + 0.005, 0.005], rel=0.05)
    assert finding(c, "doe-from-marked-rows").where["participant"] == "A"
    with refused("doe-are-not-effects", option="method", has_marks=True):
        kc.fit(c, method="sutton")


def test_a_components_name_is_no_unit_and_a_label_has_no_case(write):
    path = write("lab,value / m,u / m,u_am,from\nA,1,0.5,0.3,PTB\nB,2,0.5,0.4,ptb\n")
    fit = kc.fit(kc.read(path, shared={"u_am": "from"}))
    assert fit["u_bilateral"][0, 1] ** 2 == pytest.approx(0.5 - 2 * 0.12)


def test_for_u_round_alone_a_dash_names_a_round():
    table = {"participant": list("AAB"), "value": [1.0, 1.1, 2.0], "round": ["-", "-", "1"]}
    table |= {"u_random": 0.2, "u_systematic": 0.0, "u_round": 1.0}
    fit = kc.fit(comparison(table, weights="B"))
    assert fit["u_doe"][0] ** 2 == pytest.approx((1 + 0.04 / 2) + (1 + 0.04))
