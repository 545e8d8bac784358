"""From a text file's bytes to its characters."""

import codecs
import re

from kcbayes.errors import bad_option, refusal
from kcbayes.finding import Finding, note
from kcbayes.wording.phrases import mention

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = [
    *(f"cp125{n}" for n in (2, 0, 1, 3, 4, 5, 6, 7, 8)),
    *("cp874", "cp932", "gb18030", "cp949", "cp950"),
]
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{3}|[^\W\d_][£¥³¹¾¿¯ªº][^\W\d_]|[£¥¯][^\W\d_]|\ufffd")
"""Western text has no long runs of accents, and no signs inside its words."""
_OF_UNITS = ("cp1252", "gb18030", "cp932", "cp949", "cp950", "cp1253", "cp850")
_UNIT_SIGN = re.compile(
    r"(?<![^\s(\[/_,;\"])(?:[µμ](?:mol|Bq|Gy|Sv|Pa|Hz|rad|[mgsVALlKWFΩ])|[mkM]?Ω|°C|℃|[1-3]?σ|±)"
    r"(?![^\s)\]/,;\"0-9])"
)
_STRAY = re.compile("[\udc80-\udcff]")


def decode(data: bytes, name: str, encoding: str | None) -> tuple[str, str, list[Finding]]:
    """Return the text, the encoding, and a note where that was a guess."""
    encoding = encoding or _evident(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeError:
        if encoding:
            complaint = f"{name} is not valid {encoding}. Save it again as UTF-8."
            raise refusal(
                "wrong-encoding", complaint, file=name, encoding=encoding, option="encoding"
            ) from None
        text, encoding = _legacy(data.removeprefix(codecs.BOM_UTF8))
        guess = note(
            "encoding-guessed",
            f"{name} is not UTF-8, and was read as {encoding}. If names or units look wrong, give "
            f"the right one, such as {mention('encoding', 'cp1250')} or "
            f"{mention('encoding', 'gbk')}.",
            file=name,
            encoding=encoding,
        )
        return text, encoding, [guess]
    except (LookupError, TypeError, ValueError):
        complaint = f'"{encoding}" is not known. Try cp1252 or utf-16.'
        raise bad_option("encoding", complaint, "unknown-encoding", value=str(encoding)) from None
    return text.lstrip("\ufeff"), encoding or "utf-8", []


def _evident(data: bytes) -> str | None:
    """Return the encoding that a byte-order mark, or the zero bytes of UTF-16, give away."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4000]
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if 2 * high_bytes.count(0) > len(high_bytes):
            return encoding
    return None


def _strictly(data: bytes, encoding: str) -> str:
    """Return the decoded text, or an empty one if the bytes are not valid in the encoding."""
    try:
        return data.decode(encoding)
    except UnicodeError:
        return ""


def _legacy(data: bytes) -> tuple[str, str]:
    """Guess the code page of bytes that are not UTF-8, and return the text and its name."""
    mixed = data.decode("utf-8", "surrogateescape")
    stray = len(_STRAY.findall(mixed))
    if len(mixed) - len(mixed.encode("ascii", "ignore")) >= 2 * stray:
        # Mostly UTF-8, with a few letters that were pasted in from a Windows program.
        mended = _STRAY.sub(
            lambda m: bytes([ord(m[0]) - 0xDC00]).decode("cp1252", "replace"), mixed
        )
        return mended, "UTF-8 mixed with cp1252"
    # A table's few signs are mostly those of units, and each code page spells them its own way.
    signs = {page: len(_UNIT_SIGN.findall(_strictly(data[: 10**6], page))) for page in _OF_UNITS}
    page = max(signs, key=signs.__getitem__)
    if signs[page] > signs["cp1252"] and (text := _strictly(data, page)):
        return text, page
    # A table has too few words for a detector to beat the commonest code page, where that fits.
    western = data.decode("cp1252", "replace")
    if not _NOT_WESTERN.search(western):
        return western, "cp1252"
    from charset_normalizer import from_bytes

    words = b" ".join(
        dict.fromkeys(re.findall(rb"[A-Za-z]*[\x80-\xff][^,;\t\r\n\"]*", data[: 10**6]))
    )
    for match in from_bytes(words, cp_isolation=_CODE_PAGES, threshold=1.0):
        if text := _strictly(data, match.encoding):
            return text, match.encoding
    return data.decode("latin-1"), "latin-1"
