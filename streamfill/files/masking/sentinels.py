"""Numbers and words that stand for no reading. They stay in their cells, and feed no estimate."""

import math
import re
from collections import Counter

import numpy as np

from streamfill.files.masking.track import Track
from streamfill.jit.arrays import Floats
from streamfill.settings.model import FieldSettings, StreamSettings
from streamfill.streams.detect import sentinels
from streamfill.streams.detect.cells import Cells
from streamfill.streams.detect.masks import Mask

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
            if not sentinels.may_occur_in(name, rules):
                continue
            is_usual = sentinels.are_usual(cells.numbers)
            lowest, highest = self._widen_range((track.device, name), cells.numbers[~is_usual])
            for value in np.unique(cells.numbers[is_usual]).tolist():
                found = cells.numbers == value
                times = 1 if _SHARE.search(name) else int(found.sum())  # one may well stay at 99%
                if sentinels.is_sentinel(value, lowest, highest, rules, times):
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
