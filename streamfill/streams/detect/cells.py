"""One field of many readings, as arrays."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from streamfill.formats.numerals import MISSING_WORDS, NUMBER
from streamfill.jit.arrays import Floats
from streamfill.streams.detect.masks import Integers, Mask


@dataclass
class Cells:
    """One field in each reading. It may also be absent, and then is none of these."""

    numbers: Floats  # NaN for none
    blank: Mask
    texts: NDArray[np.object_]  # "" for none

    @classmethod
    def of(cls, values: Sequence[object]) -> "Cells":
        """None is a blank, and `...` stands for a field that the reading does not have."""
        numbers = np.array([v if type(v) is float else _as_number(v) for v in values], np.float64)
        cells = cls.of_numbers(numbers)
        for at in np.flatnonzero(cells.blank).tolist():
            if type(value := values[at]) is str and value.lower() not in MISSING_WORDS:
                cells.blank[at], cells.texts[at] = False, value
            elif type(value) is bool:
                cells.blank[at], cells.texts[at] = False, str(value)
            else:
                cells.blank[at] = value is None or type(value) is str
        return cells

    @classmethod
    def of_numbers(cls, numbers: Floats) -> "Cells":
        """Where NaN is a blank."""
        return cls(numbers, np.isnan(numbers), np.full(len(numbers), "", object))

    def only(self, kept: Mask | Integers | slice) -> "Cells":
        return Cells(self.numbers[kept], self.blank[kept], self.texts[kept])


def _as_number(value: object) -> float:
    if type(value) is int and abs(value) < 2**63:
        return value
    is_quoted = type(value) is str and len(value) < 32 and NUMBER.fullmatch(value)
    return float(value) if is_quoted else math.nan  # type: ignore[arg-type]
