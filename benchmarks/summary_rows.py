"""How often the reader takes an honest laboratory for a summary, and a summary for a laboratory.

Run: python benchmarks/summary_rows.py [TABLES]
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import kcbayes as kc


def outcome(path, y, u, places):
    rows = (
        f"L{i},{a:.{places}f},{b:.{places}f}" for i, (a, b) in enumerate(zip(y, u, strict=True))
    )
    path.write_text("\n".join(["lab,value,u", *rows]))
    try:
        return "warned" if kc.read(path).notes else "passed"
    except kc.InputError:
        return "asked"


def main(tables):
    rng = np.random.default_rng(1)
    path = Path(tempfile.mkdtemp()) / "table.csv"
    print("| participants | digits of u | honest: asked | warned | with a mean: asked | warned |")
    print("| --- " * 6 + "|")
    for count in (3, 5, 10, 20):
        for digits in (1, 2):
            honest, summarised = [], []
            for _ in range(tables):
                u = np.exp(rng.uniform(np.log(0.15), np.log(0.9), count)).round(digits)
                y = rng.normal(10, u).round(digits)
                mean, weight = np.average(y, weights=u**-2), (u**-2).sum()
                honest.append(outcome(path, y, u, digits))
                places = 1 - int(np.floor(np.log10(weight**-0.5)))
                table = np.r_[y, mean], np.r_[u, weight**-0.5]
                summarised.append(outcome(path, *table, max(places, digits)))
            shares = [
                x.count(w) / tables for x in (honest, summarised) for w in ("asked", "warned")
            ]
            print(
                f"| {count} | {digits} | " + " | ".join(f"{100 * s:.1f} %" for s in shares) + " |"
            )
    path.unlink()
    path.parent.rmdir()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1000)
