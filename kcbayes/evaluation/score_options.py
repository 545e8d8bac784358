"""The options that bear on the scores of a proficiency test. This loads no numerical library."""

from collections.abc import Mapping
from typing import Any

from kcbayes.evaluation.options import COMPARISON
from kcbayes.evaluation.protocol_file import in_force, parsed, sections_of, to_reset
from kcbayes.io.options import FileOptions
from kcbayes.io.sections import SECTIONS

SETTINGS = ("reference", "exclude", "drop", "replicates", "coverage_factor", "unit")
"""Those among a comparison's own."""
SCORING = ("sigma_pt", *SETTINGS, *FileOptions.declared())


def as_keywords(typed: Mapping[str, Any]) -> dict[str, Any]:
    """Return typed options and their sections as Python takes them, with None for a reset one."""
    options = parsed(in_force(typed), {*COMPARISON, *SCORING} - {"reset", SECTIONS})
    options |= {name: None for name in to_reset(typed) if name in SCORING}
    sections = {name: as_keywords(own) for name, own in sections_of(in_force(typed)).items()}
    return options | ({SECTIONS: sections} if sections else {})
