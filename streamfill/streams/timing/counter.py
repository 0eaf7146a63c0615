"""A message counter: its step, and where it wraps."""

from math import gcd

from msgspec import Struct, field

from streamfill.engine.packed import Longs
from streamfill.streams.detect.roles import MOST_COUNT

_WINDOW = 32
_SURE_AFTER = 8
_NEW_STEP = 60  # equal steps in a row are no losses, even where a link drops every other message
REACH = 16  # counts that may be lost across a wrap, unless the timestamps vouch for more
_WORD_SIZES = (2**8, 2**15, 2**16, 2**24, 2**31, 2**32)


class MessageCounter(Struct, gc=False):
    """Holds the recent steps of one device's counter, and what they show."""

    step: int = 1
    recent: Longs = field(default_factory=Longs)  # steps between neighbouring messages
    proven: int = 0  # a step so common that only a smaller one can replace it
    run: int = 0  # equal steps in a row, other than that
    doubtful_steps: list[int] = []  # early steps that were settled as no loss
    vague: bool = False  # its name could be a reading's
    modulus: int = 0  # 0 until a wrap is seen
    shared: bool = False  # with other devices on the topic
    yields: bool = False  # they take some of its turns, so a pause is no sign of loss either
    erratic: bool = False  # too few of its steps are single ones

    @property
    def sure(self) -> bool:
        """Until then a step of 2 may yet prove to have been a loss."""
        return self.step == 1 or len(self.recent) >= _SURE_AFTER

    @property
    def has_advanced(self) -> bool:
        return bool(self.recent)

    def describe(self, *, vague: bool, shared: bool) -> None:
        self.vague, self.shared = vague, shared

    def note_yield(self) -> None:
        self.yields = True

    def restart(self) -> None:
        """The device may now count otherwise, so its step must be proven again."""
        self.modulus, self.doubtful_steps, self.proven = 0, [], 0
        self.recent = Longs([self.step] if self.recent else [])

    def note_doubtful(self, step: int) -> None:
        """This step was settled as no loss. While that is not sure, it is looked at again."""
        if not self.sure:
            self.doubtful_steps.append(step)

    def extend(self, step: int, times: int = 1, *, on_time: bool = False) -> None:
        """Learn from a step between neighbouring messages, taken so many times in a row.

        It is `on_time` if it took no longer than a single one does.
        """
        if step != self.step:
            self._note_unusual(step, on_time)
        else:
            self.run = 0
        while times and not (self.proven and step % self.proven == 0):
            self.recent.append(step)
            self._review()
            times -= 1
        if times:
            self.recent.fromlist([step] * times)
            self.step, self.erratic = self.proven, False
        del self.recent[:-_WINDOW]

    def usual_steps_after(self, count: int) -> int:
        """How many single steps can follow this count before there is anything to decide."""
        if self.proven != self.step or self.erratic or self.doubtful_steps or count < 0:
            return 0
        return ((self.modulus or MOST_COUNT) - 1 - count) // self.step - 1

    def take_missed(self) -> int:
        """Messages lost in steps that were taken for single ones, and have since proved longer."""
        if not self.doubtful_steps:
            return 0
        lost = sum(step // self.step - 1 for step in self.doubtful_steps)
        if lost or self.sure:
            self.doubtful_steps = []
        return lost

    def advance(self, head: int, count: int, periods: int) -> int:
        """How far `count` lies after the count `head`, through a wrap if there was one.

        `periods` lie between their timestamps, or 0 if that is not known.
        """
        if self.modulus and not 0 <= count < self.modulus:
            unwrapped, self.modulus = head + self.modulus, 0
            if 0 < count - unwrapped <= REACH * self.step:  # what seemed to be a wrap was a fault
                return count - unwrapped
        if periods > REACH and self._wrapped_on_time(head, count, periods * self.step):
            return periods * self.step
        reach = (REACH + 1) * self.step
        if self.modulus:
            forward = (count - head) % self.modulus
            if count < head and forward <= reach:
                return forward
            if count > head and self.modulus - forward < min(forward, reach):
                return forward - self.modulus  # from just before the wrap
        elif 0 <= count < head:
            self.modulus = self._wraps_at(head, count, reach)
            return count + self.modulus - head
        return count - head

    def _note_unusual(self, step: int, on_time: bool) -> None:
        """Forget the old step once another has taken its place."""
        self.run = self.run + 1 if self.recent and self.recent[-1] == step else 1
        if self.run >= (_SURE_AFTER if on_time else _NEW_STEP):
            self.recent, self.proven = Longs([step] * _SURE_AFTER), 0

    def _review(self) -> None:
        recent = self.recent[-_WINDOW:]
        self.step = gcd(*recent)
        usual = sorted(recent)[len(recent) // 2]
        enough = len(recent) >= _SURE_AFTER
        self.erratic = enough and recent.count(self.step) < len(recent) / 8
        if self.erratic and recent.count(usual) >= 0.75 * len(recent):
            self.step, self.erratic = usual, False  # one odd step does not turn tens into ones
        self.proven = self.step if enough and usual == self.step else 0

    def _wrapped_on_time(self, head: int, count: int, steps: int) -> bool:
        """Whether it has come round to just the count that so many steps would give."""
        if count == head + self.step:  # it has only paused
            return False
        for size in (self.modulus,) if self.modulus else _WORD_SIZES:
            if 0 <= head < size <= head + steps and (head + steps) % size == count:
                self.modulus = size
                return True
        return False

    def _wraps_at(self, head: int, count: int, reach: int) -> int:
        for size in _WORD_SIZES:
            # A reboot near 255 is far likelier than one near 65,535, so a byte gets less room.
            room = min(reach, 6 * self.step) if size == 2**8 else reach
            if head < size and count + size - head <= max(room * self.has_advanced, self.step):
                return size
        size = head + self.step - count
        round_number = size.bit_count() == 1 or str(size).strip("0") in ("1", "6")
        return size if self.sure and count < self.step and size >= 8 and round_number else 0
