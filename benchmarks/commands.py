"""Time whole commands with empty caches, for the first table of docs/performance.md.

    python benchmarks/commands.py [ROUNDS]

Use an ordinary install, as users do: where Dask is present, xarray imports it in every command.
"""

import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from peers import EXAMPLES, r_command
from timing import MissingPeerError

KCBAYES = Path(sys.executable).with_name("kcbayes")
K25, LOOPS = EXAMPLES / "ccqm-k25.csv", EXAMPLES / "loops.csv"
CACHES = ("HOME", "XDG_CACHE_HOME", "MPLCONFIGDIR", "NUMBA_CACHE_DIR")


class Run(NamedTuple):
    seconds: float
    megabytes: float
    output: str


def run(*command):
    """Run a command in a new home folder. An unconverged posterior ends with status 1."""
    with tempfile.TemporaryDirectory() as home, tempfile.TemporaryFile("w+") as output:
        empty = os.environ | dict.fromkeys(CACHES, home)
        begun = time.perf_counter()
        child = subprocess.Popen(command, stdout=output, stderr=output, env=empty)
        _, status, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - begun
        output.seek(0)
        if status:
            raise RuntimeError(f"{command} failed: {output.read()[-1000:]}")
        in_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        return Run(seconds, in_bytes / 1e6, output.read())


def tables(folder):
    """Write synthetic tables, and return their paths by description."""
    rng = np.random.default_rng(1)

    def table(participant, **columns):
        u = rng.uniform(0.1, 0.3, len(participant))
        name = "u_random" if "u_systematic" in columns else "u"
        labels = {"participant": [f"Lab{i}" for i in participant]}
        return pd.DataFrame(labels | columns | {"value": rng.normal(100, u), name: u}).round(6)

    measurand, who, what = np.indices((1000, 12, 3)).reshape(3, -1)
    spectrum = {"measurand": 380 + measurand, "artefact": what}
    spectrum["u_systematic"] = rng.uniform(0.2, 0.6, (1000, 12))[measurand, who]
    frames = {
        "1,000 measurands of 36 rows": table(who, **spectrum),
        "200 measurands, each with 3 participants of its own": table(
            range(600), measurand=np.arange(600) // 3
        ),
        "3,000 participants, one artefact": table(range(3000)),
    }
    paths = {name: Path(folder) / f"{i}.csv" for i, name in enumerate(frames)}
    for name, frame in frames.items():
        frame.to_csv(paths[name], index=False)
    return paths


def jags(*arguments):
    try:
        return r_command("jags.R", "rjags", *arguments)
    except MissingPeerError:
        return None


def rows(folder):
    """Yield the work, our arguments, JAGS's command, and the targets in units and in MB."""
    yield "`fit ccqm-k25.csv`, the unit", ["fit", K25], None, None, None
    model = ["--variances", "uncertain", "--effects"]
    sampled = [*model, "normal", "--seed", "1"]
    yield "`bayes ccqm-k25.csv`, normal effects", ["bayes", K25, *sampled], jags(K25), 6, None
    for law in ("normal", "laplace", "student-t"):
        arguments = ["bayes", K25, "--exact", *model, law]
        yield f"`bayes ccqm-k25.csv --exact`, {law} effects", arguments, jags(K25, law), 1.5, None
    arguments, theirs = ["bayes", LOOPS, "--dof", "10", *sampled], jags(LOOPS, "normal", 10)
    yield "`bayes loops.csv --dof 10`, normal effects", arguments, theirs, 15, None
    yield "`advise ccqm-k25.csv`", ["advise", K25, "--seed", "1"], None, 8, None
    for (name, path), megabytes in zip(tables(folder).items(), (500, 500, 1500), strict=True):
        yield f"`fit --csv`, {name}", ["fit", path, "--csv"], None, 4, megabytes


def main(rounds):
    with tempfile.TemporaryDirectory() as folder:
        jobs = list(rows(folder))
        runs = [
            [(run(KCBAYES, *ours), theirs and run(*theirs)) for _, ours, theirs, _, _ in jobs]
            for _ in range(rounds)
        ]
    print("| whole command | time | units | memory | target | | effective draws | JAGS |")
    print("| --- " * 8 + "|")
    unit = min(each[0][0].seconds for each in runs)
    for (work, arguments, _, units, megabytes), *repeats in zip(jobs, *runs, strict=True):
        ours, peers = min(pair[0] for pair in repeats), [pair[1] for pair in repeats if pair[1]]
        targets, met, beside = [], True, "missing" * (arguments[0] == "bayes")
        if units:
            targets, met = [f"{units} units"], ours.seconds <= units * unit
        if megabytes:
            targets, met = [*targets, f"{megabytes:,} MB"], met and ours.megabytes < megabytes
        if peers:
            theirs = min(peers)
            their_size = float(theirs.output.split()[-2])
            beside = f"{theirs.seconds:.2f} s for {their_size:,.0f} effective draws"
            if "--exact" in arguments:
                targets, met = [*targets, "ahead of JAGS"], met and ours.seconds < theirs.seconds
        size = re.search(r"sample size is at least ([\d,]+)", ours.output)
        figures = f"{ours.seconds:.2f} s | {ours.seconds / unit:.1f} | {ours.megabytes:,.0f} MB"
        verdict = f"{', '.join(targets)} | {('met' if met else 'missed') * bool(targets)}"
        print(f"| {work} | {figures} | {verdict} | {size[1] if size else ''} | {beside} |")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 5)
