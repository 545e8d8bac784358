"""A written report, as its reader meets it."""

import html
import re
import zipfile

import kcbayes as kc

QUICK = {"draws": 500, "seed": 1}


def page_of(c, folder, **options):
    kc.write_report(c, folder / "report.html", **QUICK, **options)
    return (folder / "report.html").read_text("utf-8")


def texts(page, tags):
    found = re.findall(rf"<({tags})(?: [^>]*)?>(.*?)</\1>", page, re.DOTALL)
    return [html.unescape(re.sub("<[^>]*>", "", inner)) for _, inner in found]


def all_within(path):
    """Every text in a file, with its metadata and without its bitmaps' pixels."""
    if path.suffix in (".xlsx", ".docx"):
        with zipfile.ZipFile(path) as archive:
            return "".join(_text(archive.read(name)) for name in archive.namelist())
    return re.sub(r'base64,[^"]*', "", _text(path.read_bytes()))


def _text(data):
    if data.startswith(b"\x89PNG"):
        data = data.partition(b"IDAT")[0]
    return data.decode("utf-8", "replace")
