"""One device's rows in one block, as arrays."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamfill.files.log import Row, Treatment, Values
from streamfill.files.masks import Integers, Mask
from streamfill.files.survey import Layout
from streamfill.formats.reading import MISSING_WORDS, NUMBER
from streamfill.jit.arrays import Floats
from streamfill.streams.detect import roles


@dataclass
class Cells:
    """One field in each row. It may also be absent, and then is none of these."""

    numbers: Floats  # NaN for none
    blank: Mask
    texts: NDArray[np.object_]  # "" for none

    @classmethod
    def of(cls, values: Sequence[object]) -> "Cells":
        """None is a blank, and `...` stands for a field that the row does not have."""
        numbers = np.array([v if type(v) is float else _as_number(v) for v in values], np.float64)
        cells = cls.of_numbers(numbers)
        for at in np.flatnonzero(cells.blank).tolist():
            if type(value := values[at]) is str and value.lower() not in MISSING_WORDS:
                cells.blank[at], cells.texts[at] = False, value
            else:
                cells.blank[at] = value is None or type(value) is str
        return cells

    @classmethod
    def of_numbers(cls, numbers: Floats) -> "Cells":
        """Where NaN is a blank."""
        return cls(numbers, np.isnan(numbers), np.full(len(numbers), "", object))

    def only(self, kept: Mask | Integers | slice) -> "Cells":
        return Cells(self.numbers[kept], self.blank[kept], self.texts[kept])


@dataclass
class Track:
    device: tuple[str, ...]
    at: Integers  # each row's place in its block
    times_ns: Integers | None
    counts: Floats | None  # NaN where a row lacks its counter
    fields: dict[str, Cells]  # those that may hold readings
    row_at: Callable[[int], Row]  # by place in the block

    def __len__(self) -> int:
        return len(self.at)

    @cached_property
    def period_ns(self) -> int:
        return 0 if self.times_ns is None else usual_step(np.diff(self.times_ns))

    def only(self, kept: Mask) -> "Track":
        return Track(
            self.device,
            self.at[kept],
            None if self.times_ns is None else self.times_ns[kept],
            None if self.counts is None else self.counts[kept],
            {name: cells.only(kept) for name, cells in self.fields.items()},
            self.row_at,
        )

    def row(self, index: int) -> Row:
        return self.row_at(int(self.at[index]))

    def treatments(self, chosen: Mask) -> Iterator[Treatment]:
        """Those of the chosen rows, to be added to."""
        for index in np.flatnonzero(chosen).tolist():
            row = self.row(index)
            row.treatment = row.treatment or Treatment()
            yield row.treatment


def tracks_of(rows: Sequence[Row], layout: Layout) -> Iterator[Track]:
    devices = defaultdict(list)
    for at, row in enumerate(rows):
        if row.values is not None:
            time_ns = layout.time_ns(row.values)
            if time_ns is not None or not layout.time:
                devices[layout.device(row.values)].append((at, time_ns, row.values))
    for device, own in devices.items():
        places, times, values = zip(*own, strict=True)
        names = filter(layout.holds_readings, dict.fromkeys(chain.from_iterable(values)))
        counts = (
            [roles.as_count(v.get(layout.sequence)) for v in values] if layout.sequence else None
        )
        yield Track(
            device,
            np.array(places),
            _as_the_streams_read(times, values, layout) if layout.time else None,
            None if counts is None else np.array(counts, np.float64),
            {name: Cells.of([v.get(name, ...) for v in values]) for name in names},
            rows.__getitem__,
        )


def _as_the_streams_read(times: Sequence[Any], rows: Sequence[Values], layout: Layout) -> Integers:
    """Of an hour that comes twice, they take the one that is nearer to the next sample's time."""
    if not (layout.zone and layout.is_on_the_wall):
        return np.array(times)
    period, settled = usual_step(np.diff(times)), list(times)
    for at in range(1, len(settled)):
        if settled[at] != (expected := settled[at - 1] + period):
            settled[at] = layout.time_ns(rows[at], expected)
    return np.array(settled)


def usual_step(steps: Integers) -> int:
    """The median of the forward steps that are not far longer than most."""
    if not len(forward := steps[steps > 0]):
        return 0
    short = np.sort(forward[forward < 1.5 * np.percentile(forward, 40)])
    return int(short[len(short) // 2])


def _as_number(value: object) -> float:
    if type(value) is int and abs(value) < 2**63:
        return value
    is_quoted = type(value) is str and len(value) < 32 and NUMBER.fullmatch(value)
    return float(value) if is_quoted else math.nan  # type: ignore[arg-type]
