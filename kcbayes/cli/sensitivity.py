"""``kcbayes sensitivity`` and its subcommands."""

from typing import Annotated, Any

from cyclopts import App, Parameter

from kcbayes.cli.flags import OUTPUT, PROTOCOL, SAMPLING, File, Output, Protocol, Sampling

app = App(
    name="sensitivity",
    help="Show which conclusions survive. With only a file, run the usual studies.",
)

Several = Annotated[list[str] | None, Parameter(consume_multiple=True)]
WeightMode = Annotated[
    str | None, Parameter(help="held at those of the stated comparison, or rederived by its rule.")
]


def _run(
    study: str,
    file: str,
    protocol: Protocol,
    output: Output,
    sampling: Sampling = SAMPLING,
    **flags: Any,
) -> None:
    from kcbayes.cli.studies import run_study

    run_study(study, file, protocol, output, sampling, flags)


@app.default
def usual(
    file: File,
    /,
    *,
    protocol: Protocol = PROTOCOL,
    sampling: Sampling = SAMPLING,
    output: Output = OUTPUT,
) -> None:
    from kcbayes.cli.studies import run_usual

    run_usual(file, protocol, output, sampling)


@app.command
def sweep(
    file: File,
    /,
    *,
    component: str | None = None,
    factors: Several = None,
    participants: list[str] | None = None,
    weight_mode: WeightMode = None,
    protocol: Protocol = PROTOCOL,
    output: Output = OUTPUT,
) -> None:
    """What if one source's uncertainties were larger or smaller?

    Args:
        component: systematic (default), random, round, transfer, specific, dark or all.
        factors: Such as 0.5,1,2.
        participants: Whose uncertainties change (default: everyone's).
    """
    _run(
        "sweep",
        file,
        protocol,
        output,
        component=component,
        factors=factors,
        participants=participants,
        weight_mode=weight_mode,
    )


@app.command
def sweep_correlation(
    file: File,
    /,
    *,
    pair: Several = None,
    values: Annotated[str | None, Parameter(allow_leading_hyphen=True)] = None,
    weight_mode: WeightMode = None,
    protocol: Protocol = PROTOCOL,
    output: Output = OUTPUT,
) -> None:
    """What if two participants share a traceability chain?

    Args:
        pair: The two participants: A,B.
        values: Their correlations, such as 0,0.5,0.9.
    """
    _run(
        "sweep_correlation",
        file,
        protocol,
        output,
        pair=pair,
        values=values,
        weight_mode=weight_mode,
    )


@app.command
def uncertain_variances(
    file: File,
    /,
    *,
    weight_mode: WeightMode = None,
    protocol: Protocol = PROTOCOL,
    sampling: Sampling = SAMPLING,
    output: Output = OUTPUT,
) -> None:
    """With finite degrees of freedom, what does ±2u cover?"""
    _run("uncertain_variances", file, protocol, output, sampling, weight_mode=weight_mode)


@app.command
def leave_one_out(
    file: File, /, *, how: str | None = None, protocol: Protocol = PROTOCOL, output: Output = OUTPUT
) -> None:
    """Who moves the reference values?

    Args:
        how: drop (default) removes each participant's rows; exclude gives it weight 0.
    """
    _run("leave_one_out", file, protocol, output, how=how)


@app.command
def budget(file: File, /, *, protocol: Protocol = PROTOCOL, output: Output = OUTPUT) -> None:
    """Where does each uncertainty come from?"""
    _run("budget", file, protocol, output)


@app.command
def tipping_point(file: File, /, *, protocol: Protocol = PROTOCOL, output: Output = OUTPUT) -> None:
    """By how much would each participant have to scale its uncertainties to reach En = 1?"""
    _run("tipping_point", file, protocol, output)


@app.command
def power(file: File, /, *, protocol: Protocol = PROTOCOL, output: Output = OUTPUT) -> None:
    """How large a bias could this comparison detect?"""
    _run("power", file, protocol, output)


@app.command
def methods(
    file: File,
    /,
    *,
    draws: float | None = None,
    seed: int | None = None,
    protocol: Protocol = PROTOCOL,
    output: Output = OUTPUT,
) -> None:
    """What do the other weight rules and methods give?

    Args:
        draws: For the median.
        seed: For the median.
    """
    _run("methods", file, protocol, output, draws=draws, seed=seed)
