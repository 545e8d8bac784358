"""``kcbayes check``."""

from typing import Any

from kcbayes.cli.flags import Config, File, given, with_flags


def _check(command: str, file: File, /, *, config: Config = None, **flags: Any) -> None:
    from kcbayes.evaluation.request import Request
    from kcbayes.report.reading_tables import describe_reading
    from kcbayes.report.terminal import show

    request = Request.of(command, file, given(config, flags))
    show(describe_reading(request.reading, bool(request.options.get("details"))))


check = with_flags("check", _check)
