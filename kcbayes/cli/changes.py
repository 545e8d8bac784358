"""``kcbayes changes``."""

from typing import Annotated

from cyclopts import Parameter

from kcbayes.files import check_output


def changes(
    old: Annotated[str, Parameter(help="The earlier draft: a saved fit, validation or link.")],
    new: Annotated[str, Parameter(help="The later draft.")],
    /,
    *,
    details: Annotated[
        bool, Parameter(negative=(), help="Print every row of a long table.")
    ] = False,
    json: Annotated[
        bool, Parameter(negative=(), help="Print all as JSON, at full precision.")
    ] = False,
    output: Annotated[
        str | None, Parameter(alias="-o", help="Also save it to this .nc file.")
    ] = None,
) -> None:
    """Print what differs between two drafts."""
    from kcbayes.errors import refusal
    from kcbayes.evaluation.changes import changes as between
    from kcbayes.evaluation.spelling import as_flag
    from kcbayes.report.change_tables import change_items
    from kcbayes.report.csv_json import as_json
    from kcbayes.report.terminal import show
    from kcbayes.results.storage import save

    if output is not None:
        if not output.lower().endswith(".nc"):
            raise refusal("changes-not-netcdf", file=output)
        check_output(output, [old, new])
    result = between(old, new)
    if output is not None:
        save(result, output)
    if json:
        print(as_json(result))
    else:
        show(change_items(result, as_flag, everything=details))
