"""One reading proves nothing: a skip of the clock stands only until a later reading refutes it.

A wrong count or timestamp looks like the end of a gap. It shows when the clock comes back, to just
where it would be had it never skipped.
"""

from msgspec import Struct

from streamfill.streams.records import Sample
from streamfill.streams.timing.counter import REACH

_SWAPPED = 4  # places. A reading so little behind the newest was more likely overtaken by it


class Jump(Struct, frozen=True, gc=False):
    """A stream's last step of more than one place."""

    start: int  # the positions on either side
    end: int
    count: int | None  # at its start

    def is_refuted(self, sample: Sample, head: Sample, unit: float, modulus: int) -> bool:
        """Whether the sample goes on from before the jump. `unit` is from one place to the next."""
        if self.count is None or sample.count is None:
            advance = (sample.time_ns or 0) - self.start
        else:
            advance = sample.count - self.count
            advance = advance % modulus if modulus else advance
        place = round(advance / unit)
        behind = round((self.end - self.start - advance) / unit)  # the jump's end
        since = round((head.position - self.end) / unit) + 1  # places taken since the jump
        leaves_room = place > (since if since > 1 else 0)  # a lone reading may have been an extra
        if behind < 0 or not leaves_room or sample.digest == head.digest:
            return False
        if sample.count is not None and sample.time_ns != head.time_ns:  # the other clock knows
            return behind > 0 and (sample.time_ns or 0) > (head.time_ns or 0)
        if behind == 0:
            return since == 1  # the place is claimed twice
        if behind > REACH:
            return since == 1 or place <= since + REACH
        return place == since + 1 and behind > _SWAPPED
