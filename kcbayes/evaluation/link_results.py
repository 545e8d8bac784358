"""What a link's report shows beyond the link's own result."""

from contextlib import suppress

import numpy as np
import xarray as xr

from kcbayes.arrays import diagonal, standard_deviation
from kcbayes.errors import InputError
from kcbayes.linking.chain import Chain
from kcbayes.linking.linking import labelled_link
from kcbayes.linking.solution import Linked
from kcbayes.methods.catalogue import method_of
from kcbayes.methods.fit import bilateral, plain_fit
from kcbayes.model.comparison import Comparison
from kcbayes.model.labels import participant_key
from kcbayes.results.labelling import Variable, as_variables, text_array


def everyone(chain: Chain, unit: str) -> xr.Dataset:
    """Return the DoE of the participants of every comparison, each once, in the chain's order.

    ``member`` is the first comparison that has the participant, and ``linking`` marks those that
    are in a later one too.
    """
    linked = Linked(chain)
    names, maps = linked.participants(slice(None))
    keys = [{*map(participant_key, side.participants)} for side in linked.sides]
    within = np.array([[participant_key(name) in own for own in keys] for name in names])
    doe, covariance = maps @ linked.x, maps @ linked.S @ maps.T
    excluded = chain.primary.excluded if isinstance(chain.primary, Comparison) else ()
    variables = {
        "doe": Variable("participant", doe, "DoE", unit),
        "u_doe": Variable("participant", standard_deviation(diagonal(covariance)), "its u", unit),
        "member": Variable("participant", within.argmax(axis=1), "its first comparison"),
        "linking": Variable("participant", within.sum(axis=1) > 1, "participant links"),
        "included": Variable("participant", [name not in excluded for name in names], "it counts"),
        **bilateral(doe, covariance, unit),
    }
    labels = text_array(names)
    return xr.Dataset(as_variables(variables), {"participant": labels, "participant_other": labels})


def primary_fit(primary: Comparison) -> xr.Dataset:
    """Return the primary comparison's own fit by GLS."""
    return plain_fit(method_of(primary))


def with_other_correlations(chain: Chain) -> dict[float, xr.Dataset]:
    """Return the link for the correlations from none to full that its tables allow."""
    found = {}
    for r in (0.0, 0.5, 1.0):
        with suppress(InputError):
            found[r] = labelled_link(Linked(chain.correlated(r)))
    return found
