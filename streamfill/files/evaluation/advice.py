"""The settings that the scores speak for."""

import math
from collections.abc import Sequence
from statistics import geometric_mean
from typing import NamedTuple

import numpy as np

from streamfill.engine.options import ALL_METHODS
from streamfill.files.evaluation.hiding import gap_lengths
from streamfill.files.evaluation.scoring import LINEAR, Verdict
from streamfill.settings.model import StreamSettings

_AUTO = "auto"
_WORTH_NAMING = 0.9  # of auto's error; a smaller gain may be luck, and auto follows change
_AS_GOOD = 1.03
_WORTH_A_WAIT = 0.05  # of linear's error, where look-ahead means delay
_LONGEST_UNTESTED_GAP = 64
_MOST_GAPS = 0.99


class Setting(NamedTuple):
    name: str
    value: str | int
    why: str

    @property
    def toml(self) -> str:
        value = f'"{self.value}"' if isinstance(self.value, str) else self.value
        return f"{self.name} = {value}"

    @property
    def flag(self) -> str:
        return f"--{self.name.replace('_', '-')} {self.value}"


def advise(
    verdicts: Sequence[Verdict], settings: StreamSettings, period_s: float | None
) -> list[Setting]:
    method = _method(verdicts)
    lookahead = _lookahead(verdicts, settings, str(method.value), period_s)
    advice = [method, lookahead, _max_gap(verdicts, settings.longest_gap(period_s))]
    wait_s = (period_s or 0) * int(lookahead.value)
    if wait_s > settings.max_delay and lookahead.value != 1:
        delay = f"{math.ceil(wait_s)}s" if wait_s < 120 else f"{math.ceil(wait_s / 60)}min"
        advice.append(Setting("max_delay", delay, "how long that look-ahead takes to arrive live"))
    return advice


def overall(verdicts: Sequence[Verdict], method: str) -> float:
    """The method's error over linear interpolation's, across the columns."""
    return geometric_mean(verdict.score(method).ratio for verdict in verdicts)


def _methods(verdicts: Sequence[Verdict]) -> list[str]:
    """Those that were tried on every column."""
    tried = [{score.method for score in verdict.scores} for verdict in verdicts]
    return [method for method in ALL_METHODS if all(method in each for each in tried)]


def _method(verdicts: Sequence[Verdict]) -> Setting:
    ratios = {method: overall(verdicts, method) for method in _methods(verdicts)}
    best = min(ratios, key=ratios.__getitem__)
    harmless = all(v.score(best).ratio <= _AS_GOOD * v.score(_AUTO).ratio for v in verdicts)
    if harmless and ratios[best] < _WORTH_NAMING * ratios[_AUTO]:
        return Setting("method", best, f"{ratios[best] / ratios[_AUTO]:.2f} of auto's error here")
    if ratios[_AUTO] * _AS_GOOD > ratios[LINEAR]:
        return Setting(
            "method", _AUTO, "no better than a straight line here, but it follows change"
        )
    return Setting("method", _AUTO, f"{ratios[_AUTO]:.2g} of linear interpolation's error")


def _lookahead(
    verdicts: Sequence[Verdict], settings: StreamSettings, method: str, period_s: float | None
) -> Setting:
    if method in (LINEAR, "hold"):
        return Setting("lookahead", 1, f"{method} uses no more")
    if method != settings.method:
        return Setting("lookahead", settings.lookahead, f"the one at which {method} was tested")
    is_slow = (period_s or 0) * settings.lookahead > settings.max_delay
    enough = max(_enough(verdict.by_lookahead, is_slow=is_slow) for verdict in verdicts)
    gain = f"{_WORTH_A_WAIT:.0%} of linear's error" if is_slow else f"{_AS_GOOD - 1:.0%}"
    return Setting("lookahead", enough, f"more gains under {gain} in every column")


def _enough(ratios: dict[int, float], *, is_slow: bool) -> int:
    best = min(ratios.values())
    limit = best + _WORTH_A_WAIT if is_slow else best * _AS_GOOD
    return min(count for count, ratio in ratios.items() if ratio <= limit)


def _max_gap(verdicts: Sequence[Verdict], present: int) -> Setting:
    lengths = np.concatenate([gap_lengths(verdict.signal.samples) for verdict in verdicts])
    if not len(lengths):
        return Setting("max_gap", present, "the recording has no gaps of its own")
    usual = int(np.quantile(lengths, _MOST_GAPS, method="higher"))
    longest = usual if present < usual <= _LONGEST_UNTESTED_GAP else present
    tested = [v.outages for v in verdicts if v.outages and v.outages.is_own]
    good = [outages.length for outages in tested if outages.is_good]
    if 2 * len(good) > len(tested):
        longest = max(longest, *good)
    share = math.floor(100 * np.mean(lengths <= longest))
    return Setting("max_gap", longest, f"fills {share}% of the recording's own gaps")
