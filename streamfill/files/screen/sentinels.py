"""Numbers and words that stand for no reading. They stay in their cells, and feed no estimate."""

import math
import re
from collections import Counter

import numpy as np

from streamfill.files.masks import Mask
from streamfill.files.screen.track import Cells, Track
from streamfill.jit.arrays import Floats
from streamfill.settings.model import FieldSettings, StreamSettings
from streamfill.streams.detect import names, sentinels

_LONG = 16  # rows
_SHARE = re.compile(r"hum|rh|feucht|%|batt|soc", re.IGNORECASE)
_NO_RANGE = (math.inf, -math.inf)
_NO_RULES = FieldSettings()


class Sentinels:
    """Holds the range of each device's readings so far, and the sentinels found in each field."""

    def __init__(self, settings: StreamSettings) -> None:
        self._settings = settings
        self._ranges: dict[tuple[tuple[str, ...], str], tuple[float, float]] = {}
        self._found: dict[str, Counter[str]] = {}

    def check(self, track: Track) -> None:
        """Turns them into blanks in the track."""
        for name, cells in track.fields.items():
            rules = self._settings.fields.get(name, _NO_RULES)
            hint = None if names.may_measure(name) else names.kind(name)
            if (rules.kind or hint) in ("label", "once", "state"):
                continue  # there 999 is a code like any other
            is_huge = np.abs(cells.numbers) >= sentinels.HUGE
            is_usual = np.isin(cells.numbers, sentinels.NUMBERS_ARRAY) | is_huge
            lowest, highest = self._widen_range((track.device, name), cells.numbers[~is_usual])
            for value in np.unique(cells.numbers[is_usual]).tolist():
                found = cells.numbers == value
                # A sensor that is not fitted says nothing else. A share may well stay at 99%.
                is_all = lowest > highest and found.sum() >= _LONG and not _SHARE.search(name)
                is_one = is_all or sentinels.is_sentinel(value, lowest, highest)
                if is_one and sentinels.is_undeclared(value, rules):
                    self._take(track, name, cells, found, f"{value:.10g}")
            if lowest <= highest:
                words = sentinels.WORDS.intersection(cells.texts[np.isnan(cells.numbers)])
                for word in sorted(words):
                    self._take(track, name, cells, cells.texts == word, word)

    def notes(self) -> list[str]:
        notes = []
        for name, found in self._found.items():
            numbers = [text for text in found if text not in sentinels.WORDS]
            cure = f"; --field '{name}.missing={numbers[0]}' has them filled" if numbers else ""
            notes.append(
                f"in {name}, {' and '.join([*found][:3])} taken for a sentinel, left as it is and "
                f"used in no estimate: {found.total():,} of its cells{cure}"
            )
        return notes

    def _widen_range(
        self, which: tuple[tuple[str, ...], str], numbers: Floats
    ) -> tuple[float, float]:
        lowest, highest = self._ranges.get(which, _NO_RANGE)
        lowest = float(np.fmin.reduce(numbers, initial=lowest))
        highest = float(np.fmax.reduce(numbers, initial=highest))
        self._ranges[which] = lowest, highest
        return lowest, highest

    def _take(self, track: Track, name: str, cells: Cells, found: Mask, text: str) -> None:
        for treatment in track.treatments(found):
            treatment.sentinels.append(name)
        cells.numbers, cells.blank = np.where(found, math.nan, cells.numbers), cells.blank | found
        self._found.setdefault(name, Counter())[text] += int(found.sum())
