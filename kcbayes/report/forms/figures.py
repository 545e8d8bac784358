"""A document's pictures as SVG and PNG."""

import io
import re
import warnings
from collections import Counter

import matplotlib

from kcbayes.errors import FindingWarning
from kcbayes.finding import warning
from kcbayes.report.document import Document, Picture
from kcbayes.report.plots.style import Sized

DOTS_PER_INCH = 300
_NO_GLYPH = "Glyph .* missing from"
_NO_METADATA = {"svg": ["Creator", "Date", "Format", "Type"], "png": ["Software"]}


def drawn(picture: Picture, *formats: str, salt: str = "") -> list[bytes]:
    """Return a picture in some formats. In SVG its text stays text, in the viewer's own fonts."""
    found = []
    with matplotlib.rc_context(), warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", _NO_GLYPH)
        matplotlib.rcdefaults()
        matplotlib.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": f"figure {salt}"})
        figure = Sized(layout="constrained")
        picture.draw(figure.add_subplot())
        for form in formats:
            metadata, buffer = dict.fromkeys(_NO_METADATA[form]), io.BytesIO()
            figure.savefig(buffer, format=form, dpi=DOTS_PER_INCH, metadata=metadata)
            found.append(buffer.getvalue())
    for each in caught:
        if not re.match(_NO_GLYPH, str(each.message)):
            warnings.warn(each.message, stacklevel=1)
        elif "png" in formats:
            warnings.warn(FindingWarning(warning("no-font-for-labels")), stacklevel=1)
    return found


def figure_files(document: Document) -> dict[str, bytes]:
    """Return the files by name. A name that comes again is numbered."""
    files, seen = {}, Counter[str]()
    for picture in (item for item in document.items if isinstance(item, Picture)):
        seen[picture.name] += 1
        count = seen[picture.name]
        stem = f"{picture.name}-{count}" if count > 1 else picture.name
        files[f"{stem}.svg"], files[f"{stem}.png"] = drawn(picture, "svg", "png")
    return files
