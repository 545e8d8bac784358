"""A written report, as its reader meets it."""

import html
import io
import re
import unicodedata
import zipfile

import numpy as np
import pandas as pd
import pypdf

import kcbayes as kc

QUICK = {"draws": 500, "seed": 1}


def page_of(c, folder, **options):
    kc.write_report(c, folder / "report.html", **QUICK, **options)
    return (folder / "report.html").read_text("utf-8")


def texts(page, tags):
    found = re.findall(rf"<({tags})(?: [^>]*)?>(.*?)</\1>", page, re.DOTALL)
    return [html.unescape(re.sub("<[^>]*>", "", inner)) for _, inner in found]


def tables(page):
    """Each table by its title, as text. Its first column is the index."""
    found = {}
    for table in re.findall("<table.*?</table>", page, re.DOTALL):
        title, headers = texts(table, "caption")[0].partition(". ")[2], texts(table, "th")
        frame = pd.DataFrame(np.reshape(texts(table, "td"), (-1, len(headers))), columns=headers)
        frame = frame.set_index(headers[0])
        found[title] = pd.concat([found[title], frame], axis=1) if title in found else frame
    return found


def words_of(page):
    """All that a page shows outside its pictures."""
    body = re.sub("<svg.*?</svg>", "", page.partition("<body>")[2], flags=re.DOTALL)
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", body)).split())


def printed(browser, path):
    """The lines of each page."""
    page = browser.new_page()
    page.goto(path.as_uri())
    pages = pypdf.PdfReader(io.BytesIO(page.pdf(prefer_css_page_size=True))).pages
    return [unicodedata.normalize("NFKC", page.extract_text()).splitlines() for page in pages]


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
