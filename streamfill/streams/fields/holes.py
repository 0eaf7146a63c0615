"""Could the device have sent it? Keep estimates out of the ranges where readings never fall.

An unsigned register near zero is tiny or huge. A code is one of a few. A scale factor moves its
value between decades. Whatever the field is called, its recent readings then crowd on either side
of a *hole*. No estimate is interpolated across one: it keeps the value from before the gap. As
every field does that, those that switch together stay together.
"""

import numpy as np
from msgspec import Struct

from streamfill.engine.channel import Fill
from streamfill.engine.movement import ROUNDING_MARGIN
from streamfill.jit.arrays import Floats
from streamfill.streams.fields.edges import Edges

_CROWD = 3  # readings on each bank, within a small part of the hole's width
_WIDE = 8  # times the crowd's width. In a smooth distribution, one space in a thousand is
_NARROWEST = 1 / 16  # of the range, unless the readings are codes
_DOMINANT = 0.45  # of it, unless they repeat exactly. A sampled sine has narrower spaces
_REPEATS = 4  # readings for each value, that make whole numbers a set of codes
_FINE = 0.05  # of the readings' size: a step of a coarse sensor, rather than another level
_SATURATED = 8  # recent readings at the very same extreme
_GRADUATED = 3  # least steps that the range must span, to be a scale


class Holes(Struct, frozen=True, gc=False):
    """The readings at the lower and the upper edge of each hole, in rising order."""

    lows: Floats
    highs: Floats
    lowest: float  # of all readings
    highest: float

    def describe(self) -> str:
        widest = (self.highs - self.lows).argmax()
        others = f", or in {len(self.lows) - 1} more such ranges" if len(self.lows) > 1 else ""
        return (
            f"no recent reading lies between {self.lows[widest]:.10g} and "
            f"{self.highs[widest]:.10g}{others}, so no estimate does"
        )

    def confine(self, fill: Fill, edges: Edges) -> Fill:
        """The fill if the device could have sent it, or else one that it could have."""
        middles = self.lows / 2 + self.highs / 2
        side, other_side = middles.searchsorted([edges.before, edges.after])
        sides = middles.searchsorted(fill.values)
        least, greatest = np.append(self.lowest, self.highs), np.append(self.lows, self.highest)
        possible = np.clip(fill.values, least[sides], greatest[sides])
        # In a waveform or a duty cycle, the engine may well know on which side a sample is.
        doubt = np.maximum(fill.stderr, np.abs(possible - fill.values))
        is_sure = (doubt < (self.highs - self.lows).max() / _WIDE).all()
        is_calm = side == other_side and (sides == side).all()
        if is_sure and (not is_calm or (possible == fill.values).all()):
            return fill._replace(values=possible)
        if side != other_side:
            return edges.hold(fill)
        line = np.linspace(edges.before, edges.after, len(sides) + 2)[1:-1]
        return Fill(line, fill.stderr, "linear")


def saturate(fill: Fill, readings: Floats, lowest: float, highest: float) -> Fill:
    """Keep within an extreme that the recent readings often reach exactly, as a sensor's limit."""
    values = fill.values.tolist()
    if max(values) > highest and np.count_nonzero(readings == highest) >= _SATURATED:
        fill = fill._replace(values=np.minimum(fill.values, highest))
    if min(values) < lowest and np.count_nonzero(readings == lowest) >= _SATURATED:
        fill = fill._replace(values=np.maximum(fill.values, lowest))
    return fill


def find(readings: Floats, digit: float, *, measures: bool) -> Holes | None:
    """`measures` is whether the field has decimals or is named as a physical quantity."""
    if len(readings) < 2 * _CROWD:
        return None
    levels = np.sort(readings)
    widths, span = levels[1:] - levels[:-1], levels[-1] - levels[0]
    if not 0 < span < np.inf or (measures and widths.max() < _NARROWEST * span):
        return None
    spaces = np.flatnonzero(widths)
    are_codes = not measures and _REPEATS * len(spaces) < len(levels)
    least, found = widths[spaces].min(), []
    for at in spaces[widths[spaces] >= (0 if are_codes else _NARROWEST * span)].tolist():
        low, high = levels[at], levels[at + 1]
        if high - low < ROUNDING_MARGIN * digit and (digit < 1 or len(spaces) > 1):
            continue  # no reading could lie between them, so rounding sees to it
        # A coarse sensor's own steps are no holes, since the quantity passes through them.
        is_a_step = high - low <= ROUNDING_MARGIN * least and span >= _GRADUATED * least
        is_fine = high - low < _FINE * min(abs(low), abs(high))
        if measures + int(is_a_step) + int(is_fine) < 2 and (are_codes or _is_crowded(levels, at)):
            found.append(at)
    return Holes(levels[found], levels[1:][found], levels[0], levels[-1]) if found else None


def _is_crowded(levels: Floats, at: int) -> bool:
    """Whether the readings crowd on both sides of the space after this one."""
    if not _CROWD - 1 <= at < len(levels) - _CROWD:
        return False
    widest = max(levels[at] - levels[at + 1 - _CROWD], levels[at + _CROWD] - levels[at + 1])
    width = levels[at + 1] - levels[at]
    is_dominant = width > _DOMINANT * (levels[-1] - levels[0])
    return bool(_WIDE * widest < width and (is_dominant or not widest))
