"""Reading the sound parts of a file that ObsPy refuses as a whole."""

from collections.abc import Callable, Iterator, Sequence
from copy import deepcopy
from itertools import chain, groupby
from typing import Any, TypeVar

from lxml import etree

from rfdb.errors import BadFileError
from rfdb.formats._file_bytes import Data, blocks_of
from rfdb.formats._notes import cause_of, warnings_into

_Part = TypeVar("_Part")
_Item = TypeVar("_Item")
# With so many bad parts and no good one, the fault is the whole file's.
_MAX_FAULTS_IN_A_ROW = 20
_XML_OPTIONS: dict[str, Any] = {
    "resolve_entities": False,
    "remove_comments": True,
    "remove_blank_text": True,
}


def damaged(format_name: str, cause: str) -> BadFileError:
    return BadFileError(f"damaged {format_name} ({cause}); repair it or get it again")


class PartReader:
    """Reads a file's parts, some at a time. If those fail, they are halved to find the bad ones."""

    def __init__(self, format_name: str, notes: list[str]) -> None:
        self._format_name, self._notes = format_name, notes
        self._causes: list[str] = []
        self._has_items = False

    def read(
        self,
        parts: Sequence[_Part],
        read: Callable[[Sequence[_Part]], list[_Item]],
        name_of: Callable[[_Part], str],
    ) -> list[_Item]:
        items: list[_Item] = []
        waiting = [parts]
        while waiting and (self._has_items or len(self._causes) < _MAX_FAULTS_IN_A_ROW):
            some = waiting.pop()
            try:
                with warnings_into(self._notes):
                    items += read(some)
            except Exception as error:  # ObsPy's readers raise many types
                if len(some) > 1:
                    waiting += [some[len(some) // 2 :], some[: len(some) // 2]]
                    continue
                self._causes.append(cause := cause_of(error))
                if some:
                    self._notes.append(
                        f"left out {name_of(some[0])}, which cannot be read ({cause})"
                    )
            self._has_items |= bool(items)
        return items

    def finish(self) -> None:
        if self._causes and not self._has_items:
            raise damaged(self._format_name, self._causes[0])


def read_in_parts(
    parts: Sequence[_Part],
    read: Callable[[Sequence[_Part]], list[_Item]],
    name_of: Callable[[_Part], str],
    format_name: str,
    notes: list[str],
) -> list[_Item]:
    """What `read` gives for all sound parts."""
    reader = PartReader(format_name, notes)
    items = reader.read(parts, read, name_of)
    reader.finish()
    return items


def parse_xml(data: bytes, format_name: str) -> etree._Element:
    parser = etree.XMLParser(**_XML_OPTIONS)
    try:
        return etree.fromstring(data.lstrip(b" \t\r\n"), parser)
    except etree.XMLSyntaxError as error:
        raise damaged(format_name, cause_of(error)) from error


def xml_in_pieces(data: Data, tag: str, format_name: str) -> Iterator[etree._Element]:
    """Small documents that share out the root's grandchildren of this name, in their order."""
    blocks = blocks_of(data)
    first = next(blocks, b"")
    if len(first) == len(data):
        yield parse_xml(first, format_name)
        return
    parser = etree.XMLPullParser(tag="{*}" + tag, **_XML_OPTIONS)
    ended: list[etree._Element] = []
    try:
        for block in chain([first.lstrip(b" \t\r\n")], blocks):
            parser.feed(block)
            ended += _grandchildren(parser)
            # The parser may still refer to the last.
            yield from _taken_out(ended[:-1])
            ended = ended[-1:]
        parser.close()
    except etree.XMLSyntaxError as error:
        raise damaged(format_name, cause_of(error)) from error
    yield from _taken_out(ended + _grandchildren(parser))


def _grandchildren(parser: etree.XMLPullParser) -> list[etree._Element]:
    return [own for _, own in parser.read_events() if len(list(own.iterancestors())) == 2]


def _taken_out(elements: list[etree._Element]) -> Iterator[etree._Element]:
    """Documents that hold these elements under bare copies of their parents and root."""
    for parent, children in groupby(elements, lambda element: element.getparent()):
        root = parent.getparent()
        new_root = etree.Element(root.tag, root.attrib, root.nsmap)
        new_parent = etree.SubElement(new_root, parent.tag, parent.attrib, parent.nsmap)
        for child in list(children):
            new_parent.append(deepcopy(child))
            child.clear()
            parent.remove(child)
        yield new_root


class XmlParts:
    """A document that can be written with only some of its stations or events."""

    def __init__(self, root: etree._Element, path: str) -> None:
        self._root = root
        self._parents = {element: element.getparent() for element in root.iterfind(path)}
        self.elements = list(self._parents)

    def document(self, kept: Sequence[etree._Element]) -> bytes:
        if len(kept) < len(self.elements):
            for element, parent in self._parents.items():
                if element.getparent() is not None:
                    parent.remove(element)
            for element in kept:
                self._parents[element].append(element)
        return bytes(etree.tostring(self._root))
