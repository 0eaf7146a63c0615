"""Learn a stream's period from the intervals between its messages, and whether it has one.

A periodic stream that loses messages has intervals near whole multiples of the period, the
single one most often. A stream that reports on change does not, and must get no fills. The
evidence asked for is strict while there is little of it, and lenient once a period has held.
"""

from math import exp, log, sqrt

from msgspec import Struct, field

from streamfill.engine.packed import Doubles
from streamfill.streams.timing import grid
from streamfill.streams.timing.grid import ON_THE_GRID

_WINDOW = 64
_YOUNG = 16
_FEWEST_PAUSES = 8
_LONGEST_ECHO_NS = 2e9
_MOST_ECHOES = 8
_MUCH_SLOWER = 3.5  # times. An interval of two or three periods is far more often a loss
_FORGETS_SLOWER = 4096  # intervals
_LONGEST_BURST = 0.02  # periods between two messages of one report


class PeriodEstimator(Struct, gc=False):
    """Holds a stream's recent intervals, and what they say of its period."""

    fixed_ns: float = 0.0  # the configured period
    period_ns: float = 0.0
    slower_ns: float = 0.0  # the period before this one, if it was much longer
    resolution_ns: int = 0  # of the timestamps; 0 for arrival times
    finer_ns: int | None = None  # a timestamp that was finer than that
    intervals: Doubles = field(default_factory=Doubles)
    unchanged: bytearray = bytearray()  # for each interval: the values stayed the same
    seen: int = 0
    longest_ns: float = 0.0  # of the intervals, at the last review; 0 until enough are known
    jitter: float = 0.0  # mean distance from the grid, in periods
    single_share: float = 1.0
    regular: bool = False
    proven: bool = False  # regular over a window half full
    irregular: bool = False  # known not to be regular, rather than not yet known to be
    echoes: bool = False  # each reading is sent several times in quick succession

    def __post_init__(self) -> None:
        if self.fixed_ns:
            self.period_ns, self.regular = self.fixed_ns, True

    def extend(self, intervals_ns: list[int], unchanged: list[bool]) -> None:
        """Learn from the intervals of a batch. Only the first can be a surprise."""
        off_ns = abs(intervals_ns[0] - self.period_ns)
        is_a_surprise = self.regular and off_ns > ON_THE_GRID * self.period_ns
        start = 0
        while start < len(intervals_ns):
            review_at = start + (1 if is_a_surprise else self.until_review)
            stop = min(review_at, len(intervals_ns))
            self.seen += stop - start
            self.intervals.fromlist(intervals_ns[start:stop])  # type: ignore[arg-type]
            self.unchanged.extend(unchanged[start:stop])
            del self.intervals[:-_WINDOW], self.unchanged[:-_WINDOW]
            if stop == review_at:
                self._review()
            start, is_a_surprise = stop, False

    @property
    def until_review(self) -> int:
        """How many more intervals it takes, if none is a surprise."""
        every = 1 if self.seen < _YOUNG else _WINDOW if self.proven else _YOUNG
        return every - self.seen % every

    @property
    def seconds(self) -> float | None:
        """The period, if there is one that can show a loss."""
        return self.period_ns / 1e9 if self.regular and not self.coarse else None

    @property
    def is_exact(self) -> bool:
        """Whether the intervals hit the period exactly, so that more of them cannot move it."""
        if not self.proven or self.jitter or self.single_share < 0.5:
            return False
        return not any(interval % self.period_ns for interval in set(self.intervals))

    def periods(self, interval_ns: float) -> int | None:
        """The whole number of periods that the interval spans, or None if it is off the grid."""
        exact = interval_ns / self.period_ns
        slack = 0.2 + 3 * self.jitter + 0.01 * exact
        return round(exact) if abs(exact - round(exact)) <= min(slack, 0.4) else None

    def is_in_phase(self, interval_ns: float) -> bool:
        """A stricter test than `periods`, for timestamps that have proved punctual."""
        if not (self.proven and self.resolution_ns):
            return True
        exact = interval_ns / self.period_ns
        rounding = self.resolution_ns / self.period_ns
        slack = 0.04 + rounding + 5 * self.jitter * sqrt(exact) + 0.005 * exact
        return abs(exact - round(exact)) <= slack

    @property
    def has_slowed(self) -> bool:
        """The last interval is a former period, or is repeated more often than losses explain."""
        if not self.regular or self.fixed_ns or self.echoes or len(self.intervals) < 2:
            return False
        *_, previous, last = self.intervals
        if last < 1.5 * self.period_ns:
            return False
        was_its_period = abs(self.slower_ns - last) <= ON_THE_GRID * self.period_ns
        if was_its_period and self.seen < _FORGETS_SLOWER:
            return True
        if abs(previous - last) > ON_THE_GRID * self.period_ns:
            return False
        is_alike = [abs(gap - last) <= ON_THE_GRID * self.period_ns for gap in self.intervals]
        run = is_alike[::-1].index(False) if False in is_alike else len(is_alike)
        earlier = self.intervals.tolist()[:-run]
        loss = 1 - len(_near(earlier, self.period_ns)) / max(1, len(earlier))
        seen_before = (sum(is_alike) - run) / max(1, len(earlier))
        chance = max(max(loss, 0.04) ** (last / self.period_ns - 1), seen_before)
        return bool(chance ** (run - 1) < 0.003)

    def note_resolution(self, resolution_ns: int, time_ns: int) -> None:
        """Once there is a period, it takes two timestamps to show a finer one."""
        if 0 < self.resolution_ns <= resolution_ns:
            return
        if self.regular and self.resolution_ns and self.finer_ns in (None, time_ns):
            self.finer_ns = time_ns
        else:
            self.resolution_ns, self.finer_ns = resolution_ns, None

    def keeps_pace(self, pause_s: float) -> bool:
        """Whether a slow stream's message came one period after the last, as a new one would."""
        period_s = self.period_ns / 1e9
        return self.regular and period_s >= 2 and abs(pause_s / period_s - 1) < 0.25

    def is_echo(self, interval_ns: float) -> bool:
        return self.echoes and interval_ns < min(0.1 * self.period_ns, _LONGEST_ECHO_NS)

    @property
    def coarse(self) -> bool:
        """The timestamps are too coarse to show a lost message."""
        return self.resolution_ns > 1.01 * self.period_ns and self.seen > 0

    @property
    def resolves(self) -> bool:
        """Two messages with one timestamp are one sample."""
        if not self.period_ns or self.coarse or (self.irregular and self.resolution_ns >= 1e9):
            return False
        if self.resolution_ns <= self.period_ns / 2:
            return True
        ties = [same for gap, same in zip(self.intervals, self.unchanged, strict=True) if not gap]
        rare = len(ties) < len(self.intervals) / 4 and self.intervals[-8:].count(0) < 3
        return self.seen - len(ties) >= 3 and all(ties) and rare

    def _review(self) -> None:
        pauses = len(self.intervals) - self.intervals.count(0)
        self.longest_ns = max(self.intervals) if pauses >= _FEWEST_PAUSES else 0.0
        intervals = self._without_echoes()
        if self.fixed_ns or not intervals:
            return
        if run := self._new_rate(intervals):
            intervals, self.proven = intervals[-run:], False
            self.intervals, self.unchanged = Doubles(intervals), bytearray(run)
            self.seen = run
            was_much_slower = self.period_ns > _MUCH_SLOWER * intervals[-1]
            self.slower_ns = self.period_ns if was_much_slower else 0.0
        singles = _near(intervals, self.period_ns) if self.proven else []
        if len(singles) < 0.1 * len(intervals):
            singles, self.proven = _near(intervals, grid.commonest(intervals).mean().item()), False
        self.period_ns = sum(singles[-24:]) / len(singles[-24:]) if singles else 0.0
        self.single_share = len(singles) / len(intervals)
        self._judge(intervals, len(singles))

    def _judge(self, intervals: list[float], singles: int) -> None:
        count, period = len(intervals), self.period_ns
        inexact = [gap for gap in intervals if gap != period]  # with timestamps, few are
        near_misses = [miss for miss in _misses(inexact, period) if miss <= ON_THE_GRID]
        hits = count - len(inexact) + len(near_misses) if period else 0
        on_grid = hits / count
        self.jitter = sum(near_misses) / hits if hits else 0.0
        plausible = singles >= 2 and on_grid >= 0.75 and self._fills_its_grid(intervals)
        if self.proven:
            self.regular = on_grid >= 0.6
        else:
            needed = self._evidence_needed(count)
            self.regular = plausible and _evidence(_misses(intervals, period)) >= needed
        self.proven = self.regular and (self.proven or count >= _WINDOW // 2)
        self._judge_irregular(count, plausible=plausible, hopeless=on_grid < 0.75 or singles < 2)

    def _fills_its_grid(self, intervals: list[float]) -> bool:
        count, period = len(intervals), self.period_ns
        if count < _YOUNG:  # most of its places are taken, but for one outage
            dense = sum(intervals) - max(intervals) <= 1.6 * period * (count - 1)
            return dense and self.single_share >= 0.5
        # Any interval is on a grid as coarse as the timestamps, so there that is no evidence.
        return self.single_share >= (0.35 if self.resolution_ns < period / 2 else 0.5)

    def _evidence_needed(self, count: int) -> float:
        return min(3.5 + count / 2, 12) + (0 if self.resolution_ns else 2)

    def _judge_irregular(self, count: int, *, plausible: bool, hopeless: bool) -> None:
        if self.regular:
            self.irregular &= count < _YOUNG
        elif count >= (_WINDOW if plausible else 5 if hopeless else _YOUNG):
            self.irregular = True

    def _new_rate(self, intervals: list[float]) -> int:
        """The length of a closing run of equal intervals too long for loss to explain, or 0."""
        last = intervals[-1]
        if (
            not (self.regular and last)
            or abs(last - self.period_ns) <= ON_THE_GRID * self.period_ns
        ):
            return 0
        run = 0
        while run < len(intervals) and abs(intervals[-1 - run] - last) <= 0.1 * last:
            run += 1
        earlier = intervals[:-run]
        loss = 1 - len(_near(earlier, self.period_ns)) / max(1, len(earlier))
        needed = log(1e-5) / log(min(max(loss, 0.04), 0.7)) if self.periods(last) else 4
        return run if run >= needed else 0

    def _without_echoes(self) -> list[float]:
        """The intervals, with those between the copies of a radio reading merged into the next."""
        self.echoes = False
        intervals = self.intervals.tolist()
        limit = min(0.1 * (self.fixed_ns or max(intervals)), _LONGEST_ECHO_NS)
        if min(intervals) >= limit:
            return intervals
        limit = min(limit, 0.1 * (self.fixed_ns or _longest_lasting(intervals)))
        merged, carry, run, changed = [], 0.0, 0, 0
        for gap, same in zip(intervals, self.unchanged, strict=True):
            if gap >= limit:
                merged.append(gap + carry)
                carry, run = 0.0, 0
            elif (run := run + 1) > _MOST_ECHOES:
                return intervals
            else:
                carry, changed = carry + gap, changed + (not same)
        echoes = len(intervals) - len(merged)
        if changed > 0.1 * echoes and not self._come_in_bursts(intervals, limit):
            return intervals
        self.echoes = echoes >= 0.2 * len(merged)
        return merged

    def _come_in_bursts(self, intervals: list[float], limit: float) -> bool:
        """Whether the timestamps show each report to be several messages, sent all at once."""
        within = [gap for gap in intervals if gap < limit]
        is_brief = max(*within, self.resolution_ns) < _LONGEST_BURST * _longest_lasting(intervals)
        return bool(self.resolution_ns) and is_brief and len(within) >= len(intervals) / 4


def _misses(intervals: list[float], period: float) -> list[float]:
    """How far each is from the grid, in periods. Without a period there is no grid."""
    return [
        abs(span - 1 if (span := gap / period) < 1.5 else span - round(span))
        for gap in (intervals if period else ())
    ]


def _evidence(misses: list[float]) -> float:
    """The log of how much likelier these distances from the grid are with a period than without.

    Without one they are uniform. With one they are normal, apart from a tenth of outliers.
    """
    return max(
        sum(log(0.1 + 0.36 / sigma * exp(-0.5 * min(miss / sigma, 10) ** 2)) for miss in misses)
        for sigma in (0.03, 0.07, 0.15)
    )


def _near(intervals: list[float], period: float) -> list[float]:
    low, high = (1 - ON_THE_GRID) * period, (1 + ON_THE_GRID) * period
    return [gap for gap in intervals if low <= gap <= high]


def _longest_lasting(intervals: list[float]) -> float:
    """The median interval, by the time spent in it."""
    rest = sum(intervals) / 2
    for gap in sorted(intervals):
        if (rest := rest - gap) <= 0:
            break
    return gap
