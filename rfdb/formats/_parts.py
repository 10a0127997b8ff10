"""Reading the sound parts of a file that ObsPy refuses as a whole."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from lxml import etree

from rfdb.errors import BadFileError
from rfdb.formats._notes import cause_of, warnings_into

_Part = TypeVar("_Part")
_Item = TypeVar("_Item")
# With so many bad parts and no good one, the fault is the whole file's.
_MAX_FAULTS_IN_A_ROW = 20


def damaged(format_name: str, cause: str) -> BadFileError:
    return BadFileError(f"damaged {format_name} ({cause}); repair it or get it again")


def read_in_parts(
    parts: Sequence[_Part],
    read: Callable[[Sequence[_Part]], list[_Item]],
    name_of: Callable[[_Part], str],
    format_name: str,
    notes: list[str],
) -> list[_Item]:
    """What `read` gives for all parts. If it fails, they are halved to find the bad ones."""
    items: list[_Item] = []
    causes: list[str] = []
    waiting = [parts]
    while waiting and (items or len(causes) < _MAX_FAULTS_IN_A_ROW):
        some = waiting.pop()
        try:
            with warnings_into(notes):
                items += read(some)
        except Exception as error:  # ObsPy's readers raise many types
            if len(some) > 1:
                waiting += [some[len(some) // 2 :], some[: len(some) // 2]]
                continue
            causes.append(cause_of(error))
            if some:
                notes.append(f"left out {name_of(some[0])}, which cannot be read ({causes[-1]})")
    if causes and not items:
        raise damaged(format_name, causes[0])
    return items


def parse_xml(data: bytes, format_name: str) -> etree._Element:
    parser = etree.XMLParser(resolve_entities=False, remove_comments=True, remove_blank_text=True)
    try:
        return etree.fromstring(data.lstrip(b" \t\r\n"), parser)
    except etree.XMLSyntaxError as error:
        raise damaged(format_name, cause_of(error)) from error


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
