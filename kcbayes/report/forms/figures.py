"""A document's pictures as SVG and PNG."""

import io
import re
import warnings
from collections import Counter

import matplotlib

from kcbayes.report.document import Document, Picture
from kcbayes.report.plots.style import Sized

DOTS_PER_INCH = 300
_NO_GLYPH = "Glyph .* missing from"
_NO_FONT = (
    "No font here has every letter of the labels, so the pictures in Word and PNG show boxes for "
    "some. Install one that has, such as Noto Sans CJK, or use the SVG files."
)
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
    for warning in caught:
        if not re.match(_NO_GLYPH, str(warning.message)):
            warnings.warn(warning.message, stacklevel=1)
        elif "png" in formats:
            warnings.warn(_NO_FONT, stacklevel=1)
    return found


def figure_files(document: Document) -> dict[str, bytes]:
    """Return the files by name. A name that comes again is numbered."""
    files, seen = {}, Counter[str]()
    for picture in (item for item in document.items if isinstance(item, Picture)):
        seen[picture.name] += 1
        stem = picture.name + f"-{seen[picture.name]}" * (seen[picture.name] > 1)
        files[f"{stem}.svg"], files[f"{stem}.png"] = drawn(picture, "svg", "png")
    return files
