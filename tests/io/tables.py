"""The table that most of these tests write in some other form, and its weighted mean."""

import warnings

import pytest

import kcbayes as kc
from tests.cases import found

NAMES, VALUES, U = ["Ash", "Birch", "Cedar"], [10.1, 10.5, 9.8], [0.2, 0.4, 0.3]
PLAIN = "Lab,Value,u\nAsh,10.1,0.2\nBirch,10.5,0.4\nCedar,9.8,0.3\n"


def with_header(value, spread, factor=1.0, relative=False):
    """Return the table, with each u multiplied by a factor and perhaps divided by its value."""
    rows = (
        f"{name};{y};{factor * u / (y if relative else 1):.12e}"
        for name, y, u in zip(NAMES, VALUES, U, strict=True)
    )
    return "\n".join([f'Lab;"{value}";"{spread}"', *rows])


def with_column(header, cells, table=PLAIN):
    return "".join(f"{a},{b}\n" for a, b in zip(table.split(), [header, *cells], strict=True))


def read(path, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return kc.read(path, **options)


def warned(c):
    """Return the codes of the warnings."""
    return [finding.code for finding in kc.findings(c) if finding.level == "warning"]


def has(source, code, **facts):
    """Return whether there is a finding with a code, and these places and data."""
    return any(facts.items() <= {**f.where, **f.data}.items() for f in found(source, code))


def mentioned_settings(finding):
    """Return the options that a finding mentions, each with its value, in their order."""
    settings = []
    finding.worded(lambda option, value: settings.append((option, value)) or "")
    return settings


def assert_the_mean(c):
    fit = kc.fit(c)
    assert fit["reference_value"].item() == pytest.approx(10.08033, abs=5e-6)
    assert fit["u_reference_value"].item() == pytest.approx(0.15364, abs=5e-6)
