"""What a column's header says: its role, its unit and its coverage factor."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, replace

from kcbayes.io.formats.grid import Cell
from kcbayes.io.meaning.units import parse_unit
from kcbayes.model.labels import as_label

Vocabulary = Mapping[str, str]


def vocabulary(**roles: str) -> dict[str, str]:
    """Return the role of each name. Names are in lower case, without spaces or punctuation."""
    return {name: role for role, names in roles.items() for name in names.split()}


def _kinds_of_u(*kinds: str) -> str:
    words = ("u", "unc", "uncertainty", "standarduncertainty")
    return " ".join(f"{word}{kind} {kind}{word}" for word in words for kind in kinds)


PARTICIPANT = (
    "participant participants participantname lab labs laboratory laboratories labname labid "
    "labcode lablabels laboratoryname nmi nmidi institute institution labor laboratoire "
    "laboratorio teilnehmer"
)
UNCERTAINTIES = vocabulary(
    u="u uc ui ux uxi se stderr standarderror stdunc stdu ustd ucombined combineduncertainty "
    "standarduncertainty standarduncertainties stduncertainty uncertaintystandard "
    "combinedstandarduncertainty standardunsicherheit",
    U="expanded expandeduncertainty expandedunc expandedu expunc expuncertainty uexp uexpanded "
    "uncertaintyexpanded",
    unspecified="uncertainty uncertainties unc uncert unsicherheit incertitude",
    k="k coveragefactor kfactor",
)
MEASUREMENTS = UNCERTAINTIES | vocabulary(
    participant=PARTICIPANT,
    artefact="artefact artefacts artifact artifacts artefactid artifactid artefakt sample item "
    "travellingstandard travelingstandard transferstandard nuclide radionuclide",
    measurand="measurand measurands",
    value="value values result results measuredvalue measuredvalues measurementresult "
    "reportedvalue reportedresult",
    u_random=_kinds_of_u("random", "rand", "typea", "stat", "statistical") + " ua typea random",
    u_systematic=_kinds_of_u("systematic", "sys", "syst", "typeb") + " ub typeb systematic",
    u_round=_kinds_of_u("round"),
    u_transfer=_kinds_of_u("transfer", "transport"),
    round="round",
    dof="dof df ν nu νeff nueff veff dofeff degreesoffreedom effectivedegreesoffreedom",
    dof_random="dofrandom dfrandom dofa νa degreesoffreedomrandom",
    dof_systematic="dofsystematic dfsystematic dofb νb degreesoffreedomsystematic",
    include="include included inkcrv includeinkcrv includedinkcrv usedinkcrv inreferencevalue",
    exclude="exclude excluded",
    date="date measurementdate dateofmeasurement datum",
    unit="unit units",
)
LESS_USUAL = vocabulary(
    participant="name code label labels organisation organization",
    artefact="standard gauge device serialnumber material",
    measurand="analyte element wavelength frequency nominal nominalvalue",
    value="x xi y mean meanvalue estimate measurement measured",
)
"""Names that count only where the column has no usual one."""

_K = re.compile(r"[,;]?\s*\b(?:(?:with|at|for)\s+)?k\s*=\s*([0-9]+(?:[.,][0-9]+)?)", re.IGNORECASE)
_LEVEL = re.compile(r"[,;_]?\s*(?<![0-9])9[59](?:[.,][0-9]+)?\s*%|(?<=[uU])_?95\b")
_RELATIVE = re.compile(
    r"(?<![a-z])rel(?:ative)?(?![a-z])\.?|(?<=^u)_?r(?:el)?(?![a-z])", re.IGNORECASE
)
_UNIT_FORMS = [
    re.compile(form, re.DOTALL)
    for form in (
        r"([^/]+?)\s*(?:/\s*)?\[([^\]]*)\]",
        r"([^/(]+(?:\([^()/]*\))?)\s*/\s*(.+)",
        r"(.+?)\s*\(((?:[^()]|\([^()]*\))*)\)",
        r"(.+?)(?:\s+in\s+|,\s*)(\S+)",
        r"(.+?)[\s_]*(%|‰|ppm)",
    )
]
_FULL_WIDTH = str.maketrans("（）［］／％＝", "()[]/%=")
_LONGEST = 200


@dataclass(frozen=True)
class Header:
    """``name`` is the text without its unit and k. ``role`` is empty for an unknown name."""

    text: str
    name: str
    role: str = ""
    unit: str = ""
    k: float | None = None
    relative: bool = False


def key(name: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def parse_header(cell: Cell, known: Vocabulary) -> Header:
    text = " ".join(as_label(cell).split())
    if len(text) > _LONGEST:
        return Header(text, text)
    narrow = text.translate(_FULL_WIDTH)
    k = _K.search(narrow)
    rest = _K.sub("", narrow)
    expanded = bool(k) or bool(_LEVEL.search(rest))
    rest = re.sub(r"\(\s*[,;]?\s*\)|\[\s*\]|(?<=[(\[])\s*[,;]\s*", "", _LEVEL.sub("", rest)).strip()
    header = Header(text, rest, k=float(k[1].replace(",", ".")) if k else None)

    # "u (random)" is one name, but "u (A)" and "u / %" end in a unit.
    whole = _with_role(header, known)
    if not whole.role or re.search(r"[%‰°/]|[(\[].[)\]]$", rest):
        whole = _with_role(_with_unit(header, known), known)
    if whole.role in ("u", "unspecified") and expanded:
        return replace(whole, role="U")
    return whole


def _with_unit(header: Header, known: Vocabulary) -> Header:
    for form in _UNIT_FORMS:
        if found := form.fullmatch(header.name):
            name, unit = found[1].strip(), found[2].strip()
            if unit.startswith("(") and unit.endswith(")") and unit.count("(") == 1:
                unit = unit[1:-1]
            is_symbol = len(key(unit)) <= 2 or known.get(key(unit)) in ("value", "estimate")
            glued = key(name) == "u" and header.name.startswith(name + "(")
            if glued and is_symbol and not parse_unit(unit).known:
                return header  # u(x) names a quantity
            return replace(header, name=name, unit="" if unit in ("-", "1") else unit)
    suffixed = re.fullmatch(r"(.+)[\s_](\S+)", header.name)
    if suffixed and _with_role(replace(header, name=suffixed[1]), known).role:
        unit = parse_unit(suffixed[2])
        if unit.known and unit.bases and len(suffixed[2]) > 1:
            return replace(header, name=suffixed[1], unit=suffixed[2])
    return header


def _with_role(header: Header, known: Vocabulary) -> Header:
    name = header.name
    if "±" in name or "+/-" in name:
        value, spread = re.split(r"±|\+/-", name, maxsplit=1)
        if not value.strip():
            return replace(header, role="plus-minus")
        if key(spread) in ("", *UNCERTAINTIES):
            k = 1.0 if spread.strip() == "u" and header.k is None else header.k
            return replace(header, role=known.get(key(value), ""), k=k)
    plain = _RELATIVE.sub("", name)
    role = known.get(key(name)) or known.get(key(plain), "")
    if not role and header.unit and (of_symbol := re.fullmatch(r"(.+?)\s*\([^()]*\)", plain)):
        role = known.get(key(of_symbol[1]), "")
    if role == "u" and re.fullmatch(r"U[\W_]*(?:[iIcC]|x|xi|\(.*\))?", plain.strip(" _")):
        role = "U"
    relative = plain != name and role.startswith(("u", "U"))
    return replace(
        header,
        role=role if relative or plain == name else known.get(key(name), ""),
        relative=relative,
    )
