"""One device's rows in one block, as arrays."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from streamfill.files.layout import Layout
from streamfill.files.log import Row, Treatment, Values
from streamfill.jit.arrays import Floats
from streamfill.streams.detect import roles
from streamfill.streams.detect.cells import Cells
from streamfill.streams.detect.masks import Integers, Mask
from streamfill.streams.timing import grid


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
        return 0 if self.times_ns is None else grid.usual_step(np.diff(self.times_ns))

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

    def treatments(self, chosen: Mask | Integers) -> Iterator[Treatment]:
        """Those of the chosen rows, to be added to."""
        for index in (np.flatnonzero(chosen) if chosen.dtype == bool else chosen).tolist():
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
    period, settled = grid.usual_step(np.diff(times)), list(times)
    for at in range(1, len(settled)):
        if settled[at] != (expected := settled[at - 1] + period):
            settled[at] = layout.time_ns(rows[at], expected)
    return np.array(settled)
