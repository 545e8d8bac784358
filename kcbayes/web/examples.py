"""The examples that the page offers. A wheel has their folder inside the package."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

_PACKAGE = Path(__file__).parents[1]
FOLDER = _PACKAGE / "examples" if (_PACKAGE / "examples").is_dir() else _PACKAGE.parent / "examples"


@dataclass(frozen=True)
class Example:
    """One example table, with any further ``files`` by their role, and its ``options``.

    ``part`` is that of the results which is shown first.
    """

    title: str
    source: str = "Synthetic."
    files: Mapping[str, str] = field(default_factory=dict)
    options: Mapping[str, Any] = field(default_factory=dict)
    part: str = "overview"


_UNOFFICIAL = "The evaluation is not the official one."
EXAMPLES = {
    "ccqm-k25.csv": Example(
        "Six laboratories that disagree",
        f"CCQM-K25, by way of the NIST Consensus Builder's examples. {_UNOFFICIAL}",
    ),
    "sir.csv": Example(
        "27 laboratories and 17 radionuclides",
        "Our own construction from the public database of BIPM.RI(II)-K1. It is no official "
        "evaluation, and no statement about any laboratory's standing.",
    ),
    "codata-g.csv": Example(
        "The constant of gravitation, with correlations",
        f"The input data of CODATA 2018, second-hand. {_UNOFFICIAL}",
        {"correlations": "codata-g-correlations.csv"},
    ),
    "two-loops.csv": Example("Two loops with a drift", options={"drift": "per-artefact"}),
    "star.csv": Example(
        "A star with lamps, rounds and a budget",
        options=tomllib.loads((FOLDER / "star.toml").read_text(encoding="utf-8")),
    ),
    "spectrum.csv": Example("A photodiode at 29 wavelengths"),
    "reflection.csv": Example("A complex reflection coefficient", options={"vector": "complex"}),
    "link-regional.csv": Example(
        "A regional comparison, linked to a published table",
        files={"primary": "link-published.csv"},
        options={"correlation": "0.8"},
    ),
    "proficiency.csv": Example("A proficiency test", part="scores"),
}
