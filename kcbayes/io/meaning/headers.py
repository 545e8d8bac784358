"""What a column's header says: its role, its unit and its qualifiers."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from kcbayes.io.formats.grid import Cell
from kcbayes.io.meaning.qualifiers import coverage_in, kind_in
from kcbayes.io.meaning.units import POWER_OF_TEN, parse_unit
from kcbayes.model.labels import as_label
from kcbayes.model.settings import CORRELATION
from kcbayes.model.table import NUMBER_COLUMNS, REMAINDER, U_COLUMNS
from kcbayes.wording.phrases import listing, mention

Vocabulary = Mapping[str, str]


def vocabulary(**roles: str) -> dict[str, str]:
    """Return the role of each name. Names are in lower case, without spaces or punctuation."""
    return {name: role for role, names in roles.items() for name in names.split()}


def _kinds_of_u(*kinds: str) -> str:
    """Return the names for some kinds of uncertainty, such as urandom and randomuncertainty."""
    words = ("u", "unc", "uncertainty", "standarduncertainty")
    return " ".join(f"{word}{kind} {kind}{word}" for word in words for kind in kinds)


def _kinds_of_error(*kinds: str) -> str:
    """Return the names that physicists give a kind of uncertainty, such as stat and staterr."""
    words = ("", "err", "error", "σ", "sigma", "δ", "e")
    return " ".join(f"{word}{kind} {kind}{word}" for word in words for kind in kinds)


PARTICIPANT = (
    "participant participants participantname lab labs laboratory laboratories labname labid "
    "labcode lablabels laboratoryname nmi nmidi institute institution labor laboratoire "
    "laboratorio teilnehmer"
)
UNCERTAINTIES = vocabulary(
    u="u uc ui ux uxi se sem stderr standarderror stdunc stdu ustd ucombined combineduncertainty "
    "standarduncertainty standarduncertainties stduncertainty uncertaintystandard "
    "combinedstandarduncertainty standardunsicherheit",
    U="expanded expandeduncertainty expandedunc expandedu expunc expuncertainty uexp uexpanded "
    "uncertaintyexpanded",
    unspecified="uncertainty uncertainties unc uncert unsicherheit incertitude messunsicherheit "
    "measurementuncertainty reporteduncertainty",
    k="k k95 kp coveragefactor kfactor",
)
MEASUREMENTS = UNCERTAINTIES | vocabulary(
    participant=PARTICIPANT,
    artefact="artefact artefacts artifact artifacts artefactid artifactid artefakt sample item "
    "travellingstandard travelingstandard transferstandard nuclide radionuclide",
    measurand="measurand measurands",
    value="value values result results measuredvalue measuredvalues measurementresult "
    "reportedvalue reportedresult",
    value_remainder="valueremainder",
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
    reason="reason",
    use_for_doe="usefordoe usedfordoe fordoe",
    date="date measurementdate dateofmeasurement datum",
    unit="unit units einheit unité unidad",
)
_LESS_USUAL = vocabulary(
    participant="name code label labels organisation organization",
    artefact="standard gauge device serialnumber material",
    measurand="analyte element wavelength frequency nominal nominalvalue",
    reason="reasonforexclusion exclusionreason",
    value="x xi y mean meanvalue estimate measurement measured",
)
_OTHER_SPREADS = vocabulary(
    variance="variance variances var varx vi varianz varianza samplingvariance",
    u_random=_kinds_of_error("stat", "statistical"),
    u_systematic=_kinds_of_error("sys", "syst", "systematic"),
    sd="s sd std stdev stddev standarddeviation standardabweichung écarttype",
    total="total tot totalerror totalerr errtot",
    sd_rel="rsd cv relativesd relsd relativestandarddeviation coefficientofvariation",
    n="n nobs readings replicates "
    + " ".join(
        f"{count}of{what}"
        for count in ("no", "number")
        for what in ("readings", "measurements", "replicates")
    ),
)
OF_THE_MEAN = re.compile(
    r"^(?:s|sd|st\w*\.? ?dev\w*)\.?\s*(?:\((?:x̄|x_?bar|mean|average)\)|/ ?(?:√n|sqrt\(n\))|"
    r"of (?:the )?mean)",
    re.IGNORECASE,
)
_SQUARE = re.compile(r"(.+?)(?:²|\^2|\*\*2)((?:_?[ci])?(?:\([xy]_?i?\))?)")
_A_PARTICIPANT = re.compile(
    r"(?:participating|reporting|(?:name|code|id)of(?:the)?)?"
    rf"(?:{PARTICIPANT.replace(' ', '|')}|organi[sz]ation)"
    r"(?:id|identifier|name|short\w*|code|label|key|acronym|abbr\w*|n[or]|num(?:ber)?|country|di|nmi)*"
)

_RELATIVE = re.compile(
    r"(?<![a-z])rel(?:ative)?(?![a-z])\.?|(?<=^u)_?r(?:el)?(?![a-z])", re.IGNORECASE
)
_UNIT_FORMS = [
    re.compile(form, re.DOTALL)
    for form in (
        r"([^/]+?)\s*(?:/\s*)?\[([^\]]*)\]",
        r"([^/(]+?)(?:\s+in\s+|,\s*)([^\s/(),]+/[^\s()]+)",
        r"([^/(]+(?:\((?:[^()/]|\([^()/]*\))*\))?)\s*/\s*(.+)",
        r"(.*?)\s*\(((?:[^()]|\([^()]*\))*)\)",
        r"([^()/]+?)\s*\(([^()]*)\),?\s+([^\W\d][^()]*)",
        r"(.+?)(?:\s+in\s+|,\s*)(\S+)",
        r"(.+?)[\s_]*(%|‰|ppm)",
    )
]
_OVER_THE_VALUE = re.compile(
    r"(?P<name>[^/]*?(?:\((?P<symbol>[^()/]+)\))?)\s*/\s*\|?"
    r"(?P<below>(?P=symbol)|[xXy]_?i?|(?i:value|result|mean))\|?(?P<rest>\s*(?:[/,(\[%×].*|in .*)?)"
)
_MULTIPLIER = re.compile(
    rf"^(?:{POWER_OF_TEN})\s*[×x·⋅*]?\s*(?=[^\W\d])|"
    rf"\s*(?:[×·⋅*]| x)\s*(?:{POWER_OF_TEN})(?![^(\[/]*[)\]]|\d)"
)
_SIGN_FIRST = re.compile(r"^[(\[]?([%‰])[)\]]?\s*(.+)")
_THEN_ITS_SYMBOL = re.compile(
    r"([\w .]*?(?i:unc\w*|unsicherheit|incertitude))\.?,? ([uU](?:_?c)?)(?:_?i)?(?:\([xy]_?i?\))?"
    r"(?=$| ?[/\[,]| \(| in )"
)
_BRACKET = re.compile(r"[(\[]([^()]*)[)\]]")
_OF_A_SYMBOL = re.compile(r"(?<=\w)\([^\W\d](?:\w|_\w+)?\)|\([a-z]\)")
_FOOTNOTE_MARK = re.compile(r"(?:[*†‡]+|\^[a-z]\)?|(?<=[)\]])[⁰¹²³⁴⁵⁶⁷⁸⁹]\)?)$")
_OF_A_VARIANCE = re.compile(r"var|vi\b|[^(\[/]*(?:²|\^2)", re.IGNORECASE)
_FULL_WIDTH = str.maketrans("（）［］／％＝", "()[]/%=")
_LONGEST = 200
PLUS_MINUS = re.compile(r"\s*(?:±|\+/-)\s*")


@dataclass(frozen=True)
class Header:
    """A column's header, taken apart.

    Attributes:
        text: as it was typed.
        name: the text without its unit and coverage factor.
        role: what the column holds, such as ``value``. It is empty for an unknown name.
        expanded: it states a coverage factor or a level, or says that it is expanded.
        relative: None where it says neither relative nor absolute.
        over_itself: it has the form u(V)/V, whose last V may be the quantity or a unit.
        multiplier: a power of ten beside the name, as in u × 10³.
        aside: any other text between the name and the unit.
        symbol: the x of u(x), which names a quantity unless the values' unit shows otherwise.
        squared: the column holds the squares of its role's numbers, as a variance does.
        beside: its words for further numbers in its cells, each with the sign before the number.
        chosen, overruled: the user gave it its role; or gave its role to another column.
        unit_is_given: the user gave it its unit.
    """

    text: str
    name: str
    role: str = ""
    unit: str = ""
    k: float | None = None
    expanded: bool = False
    relative: bool | None = None
    over_itself: bool = False
    multiplier: str = ""
    aside: str = ""
    symbol: str = ""
    squared: bool = False
    beside: tuple[tuple[str, "Header"], ...] = ()
    chosen: bool = False
    overruled: bool = False
    unit_is_given: bool = False

    def as_role(self, role: str) -> "Header":
        """Return the header with a role. A u that states a coverage is U, unless the user chose."""
        if role == "variance":
            return replace(self, role="u", squared=True)
        if role == "sd_rel":
            return replace(self, role="sd", relative=True)
        is_expanded = role in ("u", "unspecified") and self.expanded and not self.chosen
        return replace(self, role="U" if is_expanded else role)

    def mention_as(self, role: str) -> str:
        """Return, for a message, the setting of the option columns that gives this one a role."""
        return mention("columns", {role: self.text})

    def with_kind_read(self) -> "Header":
        """Return an uncertainty's header with words such as rel. taken out of its unit."""
        unit, aside = kind_in(self.unit), kind_in(self.aside)
        if not unit.rest and parse_unit(aside.rest).known:  # u (µm) (standard)
            unit, aside = aside, unit
        relative, absolute, expanded, standard = map(any, zip(unit[1:], aside[1:], strict=True))
        if (relative or self.relative) and absolute:
            return self
        return replace(
            self,
            unit=unit.rest,
            aside=aside.rest,
            expanded=self.expanded or expanded,
            relative=relative if relative or absolute else self.relative,
        ).as_role("u" if standard and self.role == "unspecified" else self.role)


def quoted(texts: Iterable[str], most: int = 12) -> str:
    """Join headers for a sentence, each in quotation marks, cut short after ``most``."""
    return listing((f'"{text}"' for text in texts), most)


def key(name: str) -> str:
    """Return a name as the vocabularies have it: in lower case, with only letters and digits."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def _looked_up(name: str, known: Vocabulary) -> str:
    """Return a name's role, if it has one. It may end in an index, as Lab i and x_j do."""
    return known.get(key(name)) or known.get(key(re.sub(r"[ijᵢⱼ](?=\W*$)", "", name)), "")


def less_usual(header: Header) -> tuple[str, int]:
    """Return the role that a name has if no column has a usual one, and its rank among such."""
    name = key(header.name)
    if role := _looked_up(header.name, _LESS_USUAL):
        return role, 0
    if MEASUREMENTS.get(re.sub("xi?$", "", name)) == "value":  # Result x
        return "value", 0
    if header.k and not name:  # 2σ
        return "U", 0
    return ("participant", 1) if _A_PARTICIPANT.fullmatch(name) else ("", 0)


def other_spread(header: Header) -> str:
    """Return the role that a name such as SD, n, stat or u² has in stating an uncertainty."""
    if OF_THE_MEAN.match(header.text):
        return "sem"
    if square := _SQUARE.fullmatch(header.name):
        root = square[1] + square[2]
        is_u = _looked_up(root, UNCERTAINTIES | _OTHER_SPREADS) in ("u", "sd") and root[0] != "U"
        return "variance" if is_u or key(root) in ("σ", "sigma") else ""
    with_bracket = _looked_up(header.name + header.unit, _OTHER_SPREADS)  # error (stat)
    if with_bracket.startswith("u_"):
        return with_bracket
    return _looked_up(header.name, _OTHER_SPREADS)


def parse_header(cell: Cell, known: Vocabulary) -> Header:
    """Return a cell taken apart as a header. ``known`` gives the role for each name."""
    text = " ".join(as_label(cell).split())
    if len(text) > _LONGEST:
        return Header(text, text)
    plain = text.translate(_FULL_WIDTH)
    is_square = _OF_A_VARIANCE.match(plain) and "²" in plain[-2:]  # var / (mg/kg)²
    rest, k, expanded = coverage_in(plain if is_square else _FOOTNOTE_MARK.sub("", plain) or text)
    rest = _SIGN_FIRST.sub(r"\2 (\1)", rest)
    if (found := _THEN_ITS_SYMBOL.match(rest)) and known.get(key(_RELATIVE.sub("", found[1]))):
        rest = f"{found[1]} ({found[2]}){rest[found.end() :]}"
    header = _without_factors(Header(text, rest, k=k, expanded=expanded))

    # "u (random)" is one name, but "u (A)" and "u / %" end in a unit.
    whole = _with_role(header, known)
    if not whole.role or re.search(r"[%‰°/]|[(\[](?:.|\W+)[)\]]$", header.name):
        whole = _with_role(_with_unit(header, known), known)
    return whole.as_role(whole.role)


def _without_factors(header: Header) -> Header:
    """Take the 10⁶ and the /x out of a name such as 10⁶ u(x)/x."""
    name = header.name
    if (found := _MULTIPLIER.search(name)) and "/" not in name[: found.start()].split(")/")[-1]:
        plain = (name[: found.start()] + name[found.end() :]).strip()
        # 100 g is the name of an artefact.
        if found.start() or re.match(r"[uU](?![a-qs-z])|value", plain):
            header, name = replace(header, name=plain, multiplier=found[0].strip("×x·⋅* ")), plain
    if (found := _OVER_THE_VALUE.fullmatch(name)) and re.search(r"\b[uU]|unc", found["name"]):
        if not found["rest"] and parse_unit(found["below"]).known:
            return replace(header, over_itself=True)
        return replace(header, name=found["name"] + found["rest"], relative=True)
    return header


def _with_unit(header: Header, known: Vocabulary) -> Header:
    """Return a header with any unit moved out of its name."""
    if found := next(filter(None, (form.fullmatch(header.name) for form in _UNIT_FORMS)), None):
        name, unit = found[1].strip(), " ".join(found.groups()[1:]).strip()
        if unit.startswith("(") and unit.endswith(")") and unit.count("(") == 1:
            unit = unit[1:-1]
        is_symbol = len(key(unit)) <= 2 or known.get(key(unit)) in ("value", "estimate")
        glued = key(name) in ("u", "uc") and header.name.startswith(name + "(")
        if glued and is_symbol and not parse_unit(unit).known:
            return replace(header, symbol=unit)  # u(x) names a quantity
        return replace(header, name=name, unit="" if unit in ("-", "1") else unit)
    suffixed = re.fullmatch(r"(.+)[\s_](\S+)", header.name)
    if suffixed and _with_role(replace(header, name=suffixed[1]), known).role:
        suffix = parse_unit(suffixed[2])
        if suffix.known and suffix.bases and len(suffixed[2]) > 1:
            return replace(header, name=suffixed[1], unit=suffixed[2])
    return header


def _with_role(header: Header, known: Vocabulary) -> Header:
    """Return a header with the role that its name has in a vocabulary, if any."""
    name = header.name
    if len(sides := PLUS_MINUS.split(name, maxsplit=1)) > 1:
        alone = "" if _looked_up(sides[1], _OTHER_SPREADS) else "plus-minus"  # ± stat is a part
        return replace(header, role=_looked_up(sides[0], known) if sides[0] else alone)
    plain, aside = _RELATIVE.sub("", name), ""
    role = _looked_up(name, known) or _looked_up(plain, known)
    if header.unit and not role and (bare := _BRACKET.sub("", plain)) != plain:
        role = _looked_up(bare, known)
        aside = " ".join(_BRACKET.findall(_OF_A_SYMBOL.sub("", plain)))
    else:  # signs, which a name's key leaves out
        aside = " ".join(re.findall("[%‰°]", plain))
    if role == "u" and re.fullmatch(r"U[\W_]*(?:[IcC]|x|\(.*\))?[\W_]*[ijᵢⱼ]?", plain.strip(" _")):
        role = "U"
    relative = plain != name and (not role or role.startswith(("u", "U")))
    return replace(
        header,
        role=role if relative or plain == name else _looked_up(name, known),
        relative=relative or header.relative,
        aside=aside,
    )


COMPONENT, LABEL = "u_shared", "label"
"""The roles of the columns that shared or vector names. Like covariates, they keep their names."""
NAMED = (COMPONENT, LABEL, "covariate")
SPREADS = (*U_COLUMNS, "unspecified", "plus-minus", "sd", COMPONENT)
"""A spread is an uncertainty of any kind, a part of one, or the standard deviation of readings."""
COMBINED = ("u", "U", "unspecified", "plus-minus")
NUMERIC = (*NUMBER_COLUMNS, *SPREADS, REMAINDER, "n", CORRELATION)
KNOWN_AS = {"unspecified": "u", "plus-minus": "U"}
"""The names by which the user knows the reader's own roles."""
UNIT_OF_ANOTHER = "unit of another"
"""The role of a column whose unit has gone into the header of another."""


def names_a_spread(header: Header) -> bool:
    """Return whether a header has one of the roles in ``SPREADS``, or a name such as SD or stat."""
    return header.role in SPREADS or other_spread(header) not in ("", "n")


@dataclass(frozen=True)
class Column:
    """A column of a table of measurements, as it was understood.

    Attributes:
        index: its place in the grid, from 0.
        artefact: empty unless the column belongs to one artefact of a wide table.
        derived: it was computed from the values, and so has no role.
        across: what ``artefact`` names. That can also be a participant or a component.
        is_reading: it is one of several columns of values that hold repeated readings.
        slot: for a number that shares the value's cell, which of the cell's numbers it is, as
            "(1" is the first in brackets. It is empty for a column with cells of its own.
    """

    index: int
    header: Header
    artefact: str = ""
    derived: bool = False
    across: str = "artefact"
    is_reading: bool = False
    slot: str = ""

    @property
    def role(self) -> str:
        return self.header.role

    @property
    def known_role(self) -> str:
        """The role under the name by which the user knows it."""
        return KNOWN_AS.get(self.role, self.role)

    @property
    def name(self) -> str:
        """The column's name in the model's table."""
        return self.header.name if self.role in NAMED else self.known_role

    @property
    def place(self) -> tuple[int, str]:
        """What tells it from every other column, also from those that share its cells."""
        return self.index, self.slot

    @classmethod
    def unnamed(cls, index: int) -> "Column":
        """Return a column without a header, which messages call by its number, as in #4."""
        return cls(index, Header(f"#{index + 1}", ""))

    def as_role(self, role: str) -> "Column":
        return replace(self, header=self.header.as_role(role))


def of_artefacts(columns: list[Column]) -> list[int]:
    """Return the indices of the columns that name the artefact and the measurand."""
    return [column.index for column in columns if column.role in ("artefact", "measurand")]
