"""Each participant's results relative to its own mean offset, to find an unstable artefact.

These are the residuals of the paper's model. A constant added to all of one participant's results
leaves every one of them as it is, and so they tell nothing of any DoE.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from kcbayes.arrays import ratio
from kcbayes.evaluation.measurand_series import Axis, reads_better_relative
from kcbayes.finding import Finding, warning
from kcbayes.model.comparison import Comparison
from kcbayes.model.labels import as_label
from kcbayes.problems.models import solve
from kcbayes.protocol.chi_squared import LEVEL
from kcbayes.results.failures import Failures, names_left_out
from kcbayes.results.measurands import each_measurand
from kcbayes.sensitivity.methods import without_method
from kcbayes.validation import across_points

LINE = ["participant", "artefact", "round", "repeat"]
"""The columns that one measurement has in common at every measurand."""


class ArtefactCheck:
    """The results that could have differed from their participant's offset, at every measurand.

    Attributes:
        rows: ``LINE``, with ``point``, the place along the axis; ``relative`` and its ``u``;
            ``score``, their ratio; and ``stands_out``, allowing for the number of rows.
        unit: that of ``relative``. It is None for ratios, and "u" where it is the score.
        may_scale: whether an error of scale would show, as the artefacts differ in size.
        on_unchecked: the warnings on the measurands that have none of the ``rows``.
    """

    def __init__(
        self,
        comparisons: Mapping[str, Comparison],
        failed: Failures | None = None,
        label: Callable[[str], str] = str,
        left_out: Sequence[str] = (),
    ) -> None:
        """``failed`` takes the measurands that fail, and ``label`` gives the name to show.

        ``left_out`` names any further measurands that have no results.
        """
        found = each_measurand(comparisons, lambda turn: _rows(turn.given), failed=failed)
        names = {label(name): name for name in found}
        first = next(iter(comparisons.values()))
        absent = [*left_out, *names_left_out(first.findings), *(failed.errors if failed else ())]
        self.axis = Axis.of(list(names), first.origin.axis, absent)
        in_order = {names[shown]: comparisons[names[shown]] for shown in self.axis.names}
        units = {None if c.settings.relative else c.unit for c in in_order.values()}
        parts = [found[name] for name in in_order]
        rows = pd.concat(parts, keys=range(len(parts)), names=["point", None])
        rows = rows.reset_index("point").dropna(subset="score").reset_index(drop=True)
        rows["repeat"] = rows.groupby(["point", *LINE[:-1]]).cumcount()
        rows["stands_out"] = across_points.adjusted(rows.pop("p").to_numpy()) < LEVEL
        size, typical = rows.pop("size"), rows.groupby("point")["u"].median().to_numpy()
        least = size.groupby(rows["point"]).min().to_numpy()
        self.unit = units.pop() if len(units) == 1 else "u"
        if len(least) > 1 and reads_better_relative(2 * typical, least, self.unit != "u"):
            self.unit, rows["relative"], rows["u"] = None, rows["relative"] / size, rows["u"] / size
        if self.unit == "u":
            rows = rows.assign(relative=rows["score"], u=1.0)
        # A u that was stated in % is in proportion to its value, which its later digits would tell.
        u = [float(f"{x:.1e}") for x in rows["u"]]
        self.rows = rows.assign(u=u, score=rows["relative"] / u)
        self.may_scale = any(map(_may_scale, in_order.values()))
        self.participants = list(rows["participant"].unique())
        checked, each = set(rows["point"]), enumerate(zip(self.axis.names, in_order, strict=True))
        unchecked = {shown: in_order[name] for k, (shown, name) in each if k not in checked}
        self.on_unchecked = _on_unchecked(unchecked)


def _on_unchecked(comparisons: Mapping[str, Comparison]) -> list[Finding]:
    """Return a warning for each reason why some of these measurands have nothing to check."""
    names: dict[bool, list[str]] = {}
    for name, c in comparisons.items():
        names.setdefault(could_check(c), []).append(name)
    return [
        warning("artefacts-not-checked", measurand=own, has_repeats=has_repeats)
        for has_repeats, own in names.items()
    ]


def could_check(c: Comparison) -> bool:
    """Return whether anyone has more than one result, without which there is nothing to check."""
    return c.listed.rows > len(c.participants)


def _may_scale(c: Comparison) -> bool:
    """Return whether the artefacts differ so much in size that an error of scale would show."""
    values = c.listed_table["value"].groupby(c.listed.artefact).median().to_numpy()
    is_far_from_0 = values.min() > 10 * np.median(c.errors().row_u)
    return bool(not c.settings.relative and is_far_from_0 and np.ptp(values) > 0.1 * values.max())


def _rows(c: Comparison) -> pd.DataFrame:
    """Return each row's residual in the paper's model, with its u, its score and its p-value.

    No drift or instability is fitted, since it would take up the very change that is looked for.
    """
    s, table = c.require_scalar("artefacts").settings, c.listed_table
    if not s.has_bias or s.drift or s.instability is not None:
        c = without_method(c).replace(drift=None, reference_date=None, instability=None)
    fitted = solve(c)
    relative, u = fitted.residuals()
    score, V0 = ratio(relative, u), fitted.listed.V0_sources
    dof = min(source.dof[source.group[source.u > 0]].min(initial=np.inf) for source in V0)
    size = table["value"].groupby(c.listed.artefact).transform("median").abs()
    visit = next((table[name] for name in ("round", "date") if name in table), None)
    return pd.DataFrame(
        {
            "participant": table["participant"].to_numpy(),
            "artefact": table["artefact"].to_numpy() if "artefact" in table else "",
            "round": "" if visit is None else visit.map(as_label).to_numpy(),
            "relative": relative,
            "u": u,
            "score": score,
            "size": 1.0 if s.relative else size.to_numpy(),
            "p": across_points.tail(score, dof),
        }
    )
