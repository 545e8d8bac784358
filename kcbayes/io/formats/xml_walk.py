"""Stream the XML inside a workbook."""

from xml.parsers import expat
from zipfile import ZipFile

from kcbayes.errors import InputError

Attributes = dict[str, str]


class Walker:
    """A subclass gets the tags without their namespace prefixes."""

    def start(self, tag: str, attributes: Attributes) -> None:
        """An element opens."""

    def text(self, data: str) -> None:
        """Some of its text follows."""

    def end(self, tag: str) -> None:
        """It closes."""

    def walk(self, archive: ZipFile, member: str) -> None:
        """A member that is absent has no elements."""

        def refuse(*_: object) -> None:
            raise InputError("it declares XML entities, as no spreadsheet does. Save it again.")

        parser = expat.ParserCreate()
        parser.EntityDeclHandler = refuse
        parser.StartElementHandler = lambda tag, a: self.start(tag.rpartition(":")[2], a)
        parser.EndElementHandler = lambda tag: self.end(tag.rpartition(":")[2])
        parser.CharacterDataHandler = self.text
        # As in python-calamine, the case of a member's name does not count.
        for name in archive.namelist():
            if name.casefold() == member.casefold():
                with archive.open(name) as stream:
                    parser.ParseFile(stream)
                return


class Elements(Walker):
    """A small member, as the list of its tags and their attributes."""

    def __init__(self, archive: ZipFile, member: str) -> None:
        self.found: list[tuple[str, Attributes]] = []
        self.walk(archive, member)

    def start(self, tag: str, attributes: Attributes) -> None:
        self.found.append((tag, attributes))
