"""Stream the XML inside a workbook."""

from xml.parsers import expat
from zipfile import ZipFile

from kcbayes.errors import refusal

Attributes = dict[str, str]


class Walker:
    """Reads XML as a stream. A subclass gets the tags without their namespace prefixes."""

    def start(self, tag: str, attributes: Attributes) -> None:
        """Take an element's opening tag and its attributes."""

    def text(self, data: str) -> None:
        """Take a piece of the text within the open element."""

    def end(self, tag: str) -> None:
        """Take an element's closing tag."""

    def walk(self, archive: ZipFile, member: str) -> None:
        """Pass through one XML file of an archive. A file that is absent has no elements."""

        def refuse(*_: object) -> None:
            complaint = "it declares XML entities, as no spreadsheet does. Save it again."
            raise refusal("xml-entities", complaint)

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
