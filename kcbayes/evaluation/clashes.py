"""Which choices of method would be refused beside a comparison's others, before any is made."""

from collections.abc import Iterable

from kcbayes.errors import InputError
from kcbayes.finding import Finding
from kcbayes.methods.catalogue import kind_of
from kcbayes.model.comparison import Comparison


def refused_choices(
    c: Comparison, choices: Iterable[tuple[str, str]]
) -> dict[tuple[str, str], Finding]:
    """Return the fault that each refused pair of an option and its value would have.

    Nothing is solved, so a choice that is not among these can still fail on the data. If the
    comparison is refused as it is, no single choice is to blame, and none is returned.
    """
    plain = c.unselected()

    def fault_under(options: dict[str, str]) -> Finding | None:
        try:
            tried = plain.under(options)
            kind_of(tried).comparison_of_base(tried)
        except InputError as error:
            return error.faults[0]
        return None

    if fault_under({}):
        return {}
    return {(name, x): found for name, x in choices if (found := fault_under({name: x}))}
