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
    no_losses: int = 0  # skips of the clock in which nothing was lost
    why_no_loss: str = ""  # in the last of them

    def add(self, name: str, amount: int = 1) -> None:
        setattr(self, name, min(getattr(self, name) + amount, _MOST_LOST))

    def note_no_loss(self, why: str) -> None:
        self.no_losses, self.why_no_loss = self.no_losses + 1, why

    def add_gap(self, gap: Unfilled) -> None:
        self.open_gaps += 1
        if gap.fillable is not None and gap.missing >= self.fillable_gap:
            self.fillable_gap, self.fillable_ratio = gap.missing, gap.fillable
