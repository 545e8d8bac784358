"""Time single functions beside their peers, for the second table of docs/performance.md.

    python benchmarks/speed.py [NAME ...]

A name runs one part alone. Memory is measured in new processes.
"""

import os
import platform
import resource
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import peers
from peers import EXAMPLES
from threadpoolctl import threadpool_limits
from timing import HEADER, MissingPeerError, Row, at_most, best, duration, faster, timer

import kcbayes as kc

DRAWS = 1_000_000
SIR = kc.read(EXAMPLES / "sir.csv")


def monte_carlo():
    def ours(function, workers=1):
        return timer(lambda: function(SIR, draws=DRAWS, seed=1, workers=workers))

    simulate, numbers, plain, validate, two = best(
        ours(kc.simulate),
        timer(lambda: peers.random_numbers(DRAWS)),
        timer(lambda: peers.Sir().plain_simulation(DRAWS)),
        ours(kc.validate),
        ours(kc.simulate, workers=2),
    )
    work = "`simulate`, sir.csv, 1e6 draws, one worker"
    yield at_most(work, "SFC64 making the 225 normal numbers", simulate, numbers, 1.25)
    yield faster("the same", "plain NumPy with `np.cov`", simulate, plain, 3)
    yield at_most("`validate`, the same size", "`simulate`", validate, simulate, 1.6)
    yield faster("`simulate`, two workers", "one worker", two, simulate, 1.5)


def memory():
    few, many = (in_new_process("simulated", n)[-1] for n in (DRAWS, 10 * DRAWS))
    met = many < min(1.05 * few, 500)
    yield Row(
        "`simulate`, 1e7 draws",
        "1e6 draws",
        f"{many:.0f} MB; {few:.0f} MB",
        f"{many / few:.2f} × the memory",
        "the same, under 500 MB",
        met,
    )


def from_frame_and_fit():
    table = peers.table("sir")
    return timer(lambda: kc.fit(kc.Comparison.from_frame(table)), 50)


def fit():
    """NumPy and SciPy each bring a BLAS, and on few cores their threads slow statsmodels down."""
    with threadpool_limits(1):
        times = best(from_frame_and_fit(), timer(peers.Sir().statsmodels, 50), rounds=15)
    yield faster("`from_frame` and `fit`, sir.csv", "statsmodels `GLS`, one BLAS thread", *times, 1)


def metafor():
    times = best(
        from_frame_and_fit(),
        lambda: peers.in_r("metafor.R", "metafor", EXAMPLES / "sir.csv")[0],
        rounds=3,
    )
    yield faster("`from_frame` and `fit`, sir.csv", "metafor `rma.mv`", *times, 2)


def refits():
    peer, rng, c = peers.Sir(), np.random.default_rng(1), SIR.replace(dof=9)
    study = timer(lambda: kc.sensitivity.uncertain_variances(c, draws=20_000, seed=1, workers=1))
    with threadpool_limits(1):
        ours, theirs = best(study, timer(lambda: peer.statsmodels_refit(rng, 9), 200))
    yield faster(
        "a refit in `uncertain_variances`, sir.csv",
        "statsmodels `GLS` in a loop, one BLAS thread",
        ours / 20_000,
        theirs,
        20,
    )


def rehearsal():
    def command(name):
        line = [Path(sys.executable).with_name("kcbayes"), name, EXAMPLES / "ccqm-k25.csv"]
        line += ["--dark", "mandel-paule"]
        return timer(lambda: subprocess.run(line, capture_output=True, check=True))

    times = best(command("rehearse"), command("fit"))
    yield at_most("`kcbayes rehearse`, ccqm-k25, Mandel–Paule", "`kcbayes fit`", *times, 2)


def large_table(rows):
    rng = np.random.default_rng(1)
    who = np.arange(rows) % 500
    u = rng.uniform(0.5, 2, (3, 500))[:, who]
    columns = {
        "participant": who,
        "artefact": rng.integers(0, 50, rows),
        "round": rng.integers(0, 4, rows),
    }
    return pd.DataFrame(
        columns
        | {"value": rng.normal(0, u[0]), "u_random": u[0], "u_systematic": u[1], "u_round": u[2]}
    )


def scale():
    def read_and_fit(rows):
        table = large_table(rows)
        return timer(lambda: kc.fit(kc.Comparison.from_frame(table)))

    work = "`from_frame` and `fit`, 100,000 rows, 500 participants, 50 artefacts, rounds"
    yield at_most(
        work, "10,000 rows", *best(read_and_fit(100_000), read_and_fit(10_000), rounds=3), 12
    )
    (peak,) = in_new_process("large_fit")
    yield Row("the same", "–", f"{peak:.0f} MB", "–", "under 1 GiB", peak < 1074)
    seconds, passed, peak = in_new_process("large_validation")
    yield Row(
        "`validate` there, 10,000 draws",
        "–",
        f"{duration(seconds)}, {peak:.0f} MB",
        "–",
        "runs and passes",
        bool(passed),
    )


def start():
    commands = (
        [Path(sys.executable).with_name("kcbayes"), "--help"],
        [sys.executable, "-c", "import numpy"],
    )
    times = best(*(timer(lambda c=c: subprocess.check_output(c)) for c in commands), rounds=15)
    yield at_most("`kcbayes --help`", '`python -c "import numpy"`', *times, 4)


def in_new_process(job, *arguments):
    """Return what one of the jobs below returns, and then its process's peak memory in MB."""
    command = [sys.executable, __file__, "--job", job, *map(str, arguments)]
    out = subprocess.check_output(command, text=True)
    return [float(word) for word in out.splitlines()[-1].split()]


def simulated(draws):
    kc.simulate(SIR, draws=int(draws), seed=1, workers=1)
    return []


def large_fit():
    kc.fit(kc.Comparison.from_frame(large_table(100_000)))
    return []


def large_validation():
    c, begun = kc.Comparison.from_frame(large_table(100_000)), time.perf_counter()
    passed = kc.validate(c, draws=10_000, seed=1)["passed"].all()
    return [time.perf_counter() - begun, int(passed)]


def peak_megabytes():
    """Linux counts the parent's memory in a child's ru_maxrss, so its own figure is used there."""
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def main(names):
    if names[:1] == ["--job"]:
        print(*globals()[names[1]](*names[2:]), peak_megabytes())
        return
    print(
        f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}, "
        f"NumPy {np.__version__}\n"
    )
    print(HEADER)
    for part in (monte_carlo, memory, fit, metafor, refits, rehearsal, scale, start):
        try:
            for row in part() if not names or part.__name__ in names else []:
                print(row, flush=True)
        except MissingPeerError as package:
            print(Row(part.__name__, f"missing: install {package}", "–", "–", "–", None))


if __name__ == "__main__":
    main(sys.argv[1:])
