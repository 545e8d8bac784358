"""Time the report of a spectrum beside that of one of its wavelengths, as whole commands."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from commands import KCBAYES, run

ROUNDS, LABS = 3, 12


def spectrum(points, lamps):
    """Without lamps, all measure one artefact. With them it is a star: each has its own three,
    and measures them before and after the pilot, Lab0."""
    rng = np.random.default_rng(1)
    visits = [(lab, "detector", "") for lab in range(LABS)]
    if lamps:
        own = [(lab, f"lamp {lab}{k}") for lab in range(1, LABS) for k in "abc"]
        rounds = (1, "before"), (0, "pilot"), (1, "after")
        visits = [(lab * at_home, lamp, name) for lab, lamp in own for at_home, name in rounds]
    rows = [(300 + 10 * k, *visit) for k in range(points) for visit in visits]
    table = pd.DataFrame(rows, columns=["wavelength", "participant", "artefact", "round"])
    errors = rng.normal(0, 0.4, LABS)[table["participant"]] + rng.normal(0, 0.1, len(table))
    names = "Lab" + table["participant"].astype(str)
    return table.assign(participant=names, value=100 + errors, u_random=0.1, u_systematic=0.4)


def main(folder):
    print("| 12 laboratories | form | 1 wavelength | 200 | ratio | size |\n" + "| --- " * 6 + "|")
    for lamps in (False, True):
        paths = [folder / f"{points}.csv" for points in (1, 200)]
        for path in paths:
            spectrum(int(path.stem), lamps).round(4).to_csv(path, index=False)
        for form in ("html", "docx", "xlsx"):
            output = folder / f"report.{form}"
            commands = [[KCBAYES, "report", path, "--seed", "1", "-o", output] for path in paths]
            one, many = np.min([[run(*c).seconds for c in commands] for _ in range(ROUNDS)], 0)
            print(
                f"| {'a star of 33 lamps' if lamps else 'one artefact'} | {form} | {one:.1f} s | "
                f"{many:.1f} s | {many / one:.1f} | {output.stat().st_size / 1e6:.1f} MB |"
            )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
