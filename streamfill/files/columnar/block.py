"""A block of a log: its rows, or a table's lines read by columns and made rows only on demand."""

from array import array
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from streamfill.files.columnar.cells import Arrays
from streamfill.files.layout import Layout
from streamfill.files.log import Row
from streamfill.files.masking.track import Track, tracks_of
from streamfill.formats import summer_time
from streamfill.formats.timestamps import SECOND
from streamfill.streams.detect.masks import Integers, Mask
from streamfill.streams.fastpath import columns as fastpath

_DAY_NS = 86400 * SECOND
_MOST_DEVICES = 256  # in a block; with more, each has too few rows to gain by columns


class Device(NamedTuple):
    """Some of a block's rows: one device's, if they come with their columns."""

    places: Sequence[int]
    rows: fastpath.Rows | None = None


class Block:
    """Rows, which have to be checked one by one."""

    def __init__(self, rows: list[Row], layout: Layout, digests: list[int] | None = None) -> None:
        self._layout, self._rows = layout, dict(enumerate(rows))
        self.texts: Sequence[str] = [row.text for row in rows]
        self.digests = digests or [*map(hash, self.texts)]

    def __len__(self) -> int:
        return len(self.texts)

    def row(self, place: int) -> Row:
        return self._rows[place]

    def rows_at(self, places: Sequence[int]) -> Sequence[Row]:
        return _RowsAt(self, places)

    def tracks(self) -> Iterator[Track]:
        return tracks_of([*self._rows.values()], self._layout)

    def devices(self) -> list[Device]:
        """For a block that has been masked."""
        return [Device(range(len(self)))]

    def devices_and_times(self) -> tuple[list[Hashable], list[int | None]]:
        """Each row's device, or None if it is no sample, and its time if it has one."""
        pairs = [self._device_and_time(row) for row in self._rows.values()]
        return [device for device, _ in pairs], [time_ns for _, time_ns in pairs]

    def _device_and_time(self, row: Row) -> tuple[Hashable, int | None]:
        if not (row.values and self._layout.is_sample(row.values)):
            return None, None
        device = None if row.reading is None else self._layout.device(row.values)
        return device, self._layout.time_ns(row.values) or 0


class _RowsAt(Sequence[Row]):
    """Few of them are ever looked at, so each is made only then."""

    def __init__(self, block: Block, places: Sequence[int]) -> None:
        self._block, self._places = block, places

    def __len__(self) -> int:
        return len(self._places)

    def __getitem__(self, index: Any) -> Any:
        return self._block.row(self._places[index])


class ColumnBlock(Block):
    """Holds the rows' cells as arrays, and the rows that have been made of some."""

    def __init__(
        self,
        names: list[str],
        layout: Layout,
        texts: Sequence[str],
        digests: list[int],
        cells: Arrays,
        make_row: Callable[[int], Row],
    ) -> None:
        super().__init__([], layout)
        self.texts, self.digests = texts, digests
        self._names, self._cells, self._make_row = names, cells, make_row
        self._is_usual = cells.is_usual  # its arrays say all of a row
        for name, read in cells.columns.items():
            self._is_usual &= ~read.is_odd & (read.is_integer | (name != layout.sequence))
        self._places: dict[tuple[str, ...], Integers] = {}  # of each device's samples

    def sound(self) -> Block:
        """Itself, or a plain block of its rows if its arrays are not to be used."""
        is_sound = self._is_usual.any() and not self._spans_a_change_of_the_clocks()
        if is_sound and self._sort_by_device():
            return self
        return Block([*map(self.row, range(len(self)))], self._layout, self.digests)

    def row(self, place: int) -> Row:
        if (row := self._rows.get(place)) is None:
            row = self._rows[place] = self._make_row(place)
        return row

    def tracks(self) -> Iterator[Track]:
        layout, read = self._layout, self._cells.columns
        for device, places in self._places.items():
            yield Track(
                device,
                places,
                self._cells.times_ns[places] if layout.time else None,
                read[layout.sequence].cells.numbers[places] if layout.sequence else None,
                {
                    n: each.cells.only(places)
                    for n, each in read.items()
                    if layout.holds_readings(n)
                },
                self.row,
            )

    def devices(self) -> list[Device]:
        is_plain = self._is_usual.copy()
        is_plain[[place for place, row in self._rows.items() if row.treatment]] = False
        found = [Device(at.tolist(), self._columns(at, is_plain)) for at in self._places.values()]
        others = np.delete(np.arange(len(self)), np.concatenate([*self._places.values()]))
        return [*found, Device(others.tolist())] if len(others) else found

    def devices_and_times(self) -> tuple[list[Hashable], list[int | None]]:
        devices = np.full(len(self), None, object)
        for device, places in self._places.items():
            devices[places] = np.fromiter([device], object)
        pair: tuple[list[Any], list[Any]] = devices.tolist(), self._cells.times_ns.tolist()
        for place, row in self._rows.items():
            if row.treatment or not self._is_usual[place]:
                pair[0][place], pair[1][place] = self._device_and_time(row)
        return pair

    def _columns(self, places: Integers, is_plain: Mask) -> fastpath.Rows:
        cells, own = self._cells, is_plain[places]
        return fastpath.Rows(
            tuple(name for name in self._names if name not in self._layout.unread),
            {name: self._column(name, places, own) for name in cells.columns},
            cells.times_ns[places],
            cells.resolutions_ns[places],
            own & np.concatenate([[False], own[:-1]]),
        )

    def _column(self, name: str, places: Integers, is_plain: Mask) -> fastpath.Column:
        read = self._cells.columns[name]
        values, is_integer = read.cells.numbers[places], read.is_integer[places] & is_plain
        is_repeated = partial(self._cells.repeats, name, places)
        if not is_integer.any():
            floats = array("d", values.tobytes())
            return fastpath.Column(np.frombuffer(floats), floats, is_repeated)
        whole = np.where(is_integer, values, 0).astype(np.int64)
        if is_integer[is_plain & ~np.isnan(values)].all():
            return fastpath.Column(values, array("q", whole.tobytes()), is_repeated)
        mixed = np.where(is_integer, whole.astype(object), values.astype(object))
        return fastpath.Column(values, mixed.tolist(), is_repeated)

    def _spans_a_change_of_the_clocks(self) -> bool:
        if not (self._layout.zone and self._layout.is_on_the_wall):
            return False
        known = self._cells.times_ns[self._is_usual]
        first, last = int(known.min()) - _DAY_NS, int(known.max()) + _DAY_NS
        return bool(summer_time.changes(first, last, self._layout.zone))

    def _sort_by_device(self) -> bool:
        """Find each device's samples. False if they cannot be taken by columns."""
        layout, usual = self._layout, np.flatnonzero(self._is_usual)
        spellings = self._cells.spellings_of(layout.key)[usual]
        distinct, first, which = np.unique(spellings, return_index=True, return_inverse=True)
        if len(distinct) > _MOST_DEVICES:
            return False
        found: dict[tuple[str, ...], list[int]] = {}
        for spelling, example in enumerate(usual[first].tolist()):
            device = layout.device(self.row(example).values or {})
            found.setdefault(device, []).extend(usual[which == spelling].tolist())
        for place in np.flatnonzero(~self._is_usual).tolist():
            values = self.row(place).values
            if values is not None and (not layout.time or layout.time_ns(values) is not None):
                self._cells.put(place, values, layout)
                found.setdefault(layout.device(values), []).append(place)
            elif values is not None and layout.sequence:  # a sample, but without a time
                return False
        by_first_row = sorted(found.items(), key=lambda item: min(item[1]))
        self._places = {device: np.sort(places) for device, places in by_first_row}
        return len(found) == 1 or layout.settings.key is not None
