"""The rank condition (9): every parameter must be determined by the rows and the constraint."""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from kcbayes.arrays import Mask, dense
from kcbayes.errors import InputError
from kcbayes.model.design import Design
from kcbayes.wording.phrases import listing

_GROUPS_NAMED = 8
_CONFOUNDED = 1e-10
"""The share of a covariate's variance below which what is its own is rounding error."""


def check_rank(design: Design, included: Mask, name: str) -> None:
    """Refuse a design whose rows leave a parameter open."""
    if design.has_bias:
        _check_linked(design, name)
        return _check_separable(design)
    fitted = design.take(included[design.participant])
    unmeasured = np.bincount(fitted.artefact, minlength=len(design.artefacts)) == 0
    if design.given is None and unmeasured.any():
        raise InputError(
            f"Only excluded participants measured {listing(np.array(design.artefacts)[unmeasured])}"
            ', and with bias="none" their rows give no reference value. Include one, or drop them.'
        )
    return _check_separable(fitted)


def _check_linked(design: Design, name: str) -> None:
    """Refuse a comparison whose artefacts are not all linked through participants."""
    # A few steps from one row usually reach all, in less time than it takes to build the graph.
    reached = design.artefact == design.artefact[0]
    for codes in (design.participant, design.artefact) * 3:
        reached = np.bincount(codes, reached)[codes] > 0
        if reached.all():
            return
    artefacts, nodes = len(design.artefacts), design.delta.stop
    edges = (design.artefact, artefacts + design.participant)
    graph = sparse.coo_array((np.ones(design.rows), edges), shape=(nodes, nodes))
    count, group = connected_components(graph, directed=False)
    if count == 1:
        return
    labels = np.array(design.artefacts + design.participants, dtype=object)
    described = [
        f"{listing(labels[:artefacts][group[:artefacts] == k])} "
        f"(measured by {listing(labels[artefacts:][group[artefacts:] == k])})"
        for k in range(min(count, _GROUPS_NAMED))
    ]
    raise InputError(
        f"{name} falls into {count} groups that no participant links: {'; '.join(described)}"
        f"{'; ...' if count > _GROUPS_NAMED else ''}. Add results of a participant that measured "
        'artefacts of more than one group, or evaluate them apart with a column "measurand". '
        'With bias="none", loops need no link.'
    )


def _check_separable(design: Design) -> None:
    """Refuse a covariate or drift that the other columns that are fitted can imitate."""
    if not design.covariates:
        return
    has_theta = design.given is None
    fitted = (
        slice(1, design.delta.stop) if design.has_bias else slice(design.theta.stop * has_theta)
    )
    indicators = sparse.csr_array(design.X[:, fitted])
    # A change of origin within an artefact is absorbed by its θ. Centring keeps the digits.
    columns = sparse.coo_array(design.regressors, copy=True)
    cells = np.unique(columns.col * design.size + design.artefact[columns.row], return_inverse=True)
    full = np.bincount(cells[1]) == np.bincount(design.artefact)[cells[0] % design.size]
    typical = np.zeros(len(full))
    typical[cells[1]] = columns.data
    columns.data -= (typical * full * has_theta)[cells[1]]

    cross = dense(indicators.T @ columns)
    gram = dense(columns.T @ columns)
    own = gram - cross.T @ linalg.solve(dense(indicators.T @ indicators), cross, assume_a="pos")
    for k, name in enumerate(design.covariates):
        if own[k, k] <= _CONFOUNDED * gram[k, k]:
            raise InputError(_confounded(name, design))
        own -= np.outer(own[k], own[k] / own[k, k])


def _confounded(name: str, design: Design) -> str:
    if not design.has_bias:
        return (
            f'The included rows cannot separate "{name}" from the reference values and the other '
            "coefficients. It must vary between the rows of an artefact, independently of those."
        )
    if design.reference_date is not None and name.split()[0] == "drift":
        return (
            f'The design cannot separate "{name}" from the participant effects: a change with '
            "the date looks the same as a difference between participants. Some participant, "
            "usually the pilot, must measure the artefact on two dates. Or allow for instability "
            "with u_transfer."
        )
    return (
        f'The design cannot separate the covariate "{name}" from the participant effects, the '
        "artefacts and the other covariates. It must vary between the rows of a participant, "
        "independently of those. Or correct the values for it beforehand."
    )
