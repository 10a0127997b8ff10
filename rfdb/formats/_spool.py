"""A list that keeps most of its items on disk."""

import pickle
import tempfile
import weakref
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import IO, Any, TypeVar

_Item = TypeVar("_Item")


class Spool(Sequence[_Item]):
    """Items are added at the end, and read in order. At most `n_held` of them are in memory."""

    def __init__(self, n_held: int) -> None:
        self._n_held = n_held
        self._held: list[_Item] = []
        self._file: IO[bytes] | None = None
        self._page_offsets: list[int] = []

    def append(self, item: _Item) -> None:
        self._held.append(item)
        if len(self._held) == self._n_held:
            if self._file is None:
                self._file = tempfile.TemporaryFile()  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            self._page_offsets.append(self._file.seek(0, 2))
            pickle.dump(self._held, self._file)
            self._held = []

    def extend(self, items: Iterable[_Item]) -> None:
        for item in items:
            self.append(item)

    def __len__(self) -> int:
        return len(self._page_offsets) * self._n_held + len(self._held)

    def __iter__(self) -> Iterator[_Item]:
        return chain.from_iterable(map(self._page, range(len(self._page_offsets) + 1)))

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return list(self)[index]
        page, place = divmod(range(len(self))[index], self._n_held)
        return self._page(page)[place]

    def _page(self, number: int) -> list[_Item]:
        if self._file is None or number == len(self._page_offsets):
            return self._held
        self._file.seek(self._page_offsets[number])
        page: list[_Item] = pickle.load(self._file)
        return page


def in_groups(items: Iterable[_Item], size: int) -> Iterator[list[_Item]]:
    rest = iter(items)
    while group := list(islice(rest, size)):
        yield group
