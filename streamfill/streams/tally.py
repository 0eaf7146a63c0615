"""What a stream has seen and done, for people."""

from msgspec import Struct

from streamfill.streams.records import Unfilled

_MOST_LOST = 2**62  # a clock that leaps must not count past what a snapshot can hold


class Tally(Struct, gc=False):
    samples: int = 0
    lost: int = 0
    rebuilt: int = 0
    filled: int = 0  # values
    open_gaps: int = 0
    repeats: int = 0
    late: int = 0
    restarts: int = 0
    fillable_gap: int = 0  # the longest left open that a larger `max_gap` would have filled well
    fillable_ratio: float = 1.0  # and its expected error over a straight line's

    def add(self, name: str, amount: int = 1) -> None:
        setattr(self, name, min(getattr(self, name) + amount, _MOST_LOST))

    def add_gap(self, gap: Unfilled) -> None:
        self.open_gaps += 1
        if gap.fillable is not None and gap.missing >= self.fillable_gap:
            self.fillable_gap, self.fillable_ratio = gap.missing, gap.fillable
