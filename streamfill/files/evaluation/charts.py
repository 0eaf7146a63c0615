"""Charts as inline SVG. Positions are percentages, so that text keeps its size at any width."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from html import escape

import numpy as np
from numpy.typing import ArrayLike

from streamfill.jit.arrays import Floats
from streamfill.streams.detect.masks import runs

Ticks = Sequence[tuple[float, str]]
_GRID = 2000  # a path's coordinates are whole numbers up to this


@dataclass
class Chart:
    """Marks are drawn in the order added. Their looks come from the style sheet, by class."""

    x_range: tuple[float, float]
    y_range: tuple[float, float]
    marks: list[str] = field(default_factory=list)

    def line(self, x: ArrayLike, y: ArrayLike, style: str) -> None:
        """It breaks where `y` is NaN."""
        across, down = self._across(x), self._down(y)
        strokes = (_points(across[a:b], down[a:b]) for a, b in runs(~np.isnan(down)))
        self._path("".join(f"M{points}h0" for points in strokes), style)

    def area(self, x: ArrayLike, low: ArrayLike, high: ArrayLike, style: str) -> None:
        across, lower, upper = self._across(x), self._down(low), self._down(high)
        outlines = (
            f"M{_points(across[a:b], lower[a:b])} {_points(across[a:b][::-1], upper[a:b][::-1])}z"
            for a, b in runs(~np.isnan(lower + upper))
        )
        self._path("".join(outlines), style)

    def span(self, start: float, end: float, style: str) -> None:
        self.area([start, end], [self.y_range[0]] * 2, [self.y_range[1]] * 2, style)

    def dots(self, x: ArrayLike, y: ArrayLike, style: str, radius_px: float = 2.5) -> None:
        for across, down in zip(self._across(x), self._down(y), strict=True):
            if not math.isnan(down):
                place = f'cx="{across:.2%}" cy="{down:.2%}"'
                self.marks.append(f'<circle class="{style}" {place} r="{radius_px}"/>')

    def label(self, x: float, text: str) -> None:
        """At the top, to the right of `x`."""
        self.marks.append(f'<text x="{self._across(x):.2%}" y="14" dx="5">{escape(text)}</text>')

    def render(self, description: str, x_ticks: Ticks, y_ticks: Ticks) -> str:
        axes = []
        for y, text in y_ticks:
            down = f"{self._down(y):.2%}"
            axes.append(f'<line class="grid" x2="100%" y1="{down}" y2="{down}"/>')
            axes.append(f'<text class="y" x="-6" y="{down}">{escape(text)}</text>')
        for x, text in x_ticks:
            across = f"{self._across(x):.2%}"
            axes.append(f'<text class="x" x="{across}" y="100%" dy="16">{escape(text)}</text>')
        wide = " wide" * any(len(text) > 6 for _, text in y_ticks)
        inside = "".join(axes + self.marks)
        return (
            f'<div class="chart{wide}"><svg role="img" aria-label="{escape(description)}">'
            f"{inside}</svg></div>"
        )

    def _path(self, outline: str, style: str) -> None:
        self.marks.append(
            f'<svg viewBox="0 0 {_GRID} {_GRID}" preserveAspectRatio="none">'
            f'<path class="{style}" d="{outline}"/></svg>'
        )

    def _across(self, x: ArrayLike) -> Floats:
        return _share(x, *self.x_range)

    def _down(self, y: ArrayLike) -> Floats:
        return _share(y, *self.y_range[::-1])


def extent(*series: ArrayLike) -> tuple[float, float]:
    """A range that holds all of these, with some room."""
    values = np.concatenate([np.ravel(each) for each in series])
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    room = max(0.08 * (high - low), 1e-9 * abs(high)) if high > low else 0.01 * abs(high) or 1.0
    return low - room, high + room


def ticks(low: float, high: float, most: int = 5) -> Ticks:
    """Round numbers in the range."""
    decade = 10.0 ** math.floor(math.log10((high - low) / most))
    step = next(decade * m for m in (1, 2, 5, 10) if (high - low) / (decade * m) <= most)
    places = [n * step for n in range(math.ceil(low / step), math.floor(high / step) + 1)]
    decimals = max(0, -math.floor(math.log10(step) + 1e-9))
    plain = decimals <= 6 and max(abs(low), abs(high)) < 1e9
    return [(x, f"{x:.{decimals}f}" if plain else f"{x:.4g}") for x in places]


def _share(values: ArrayLike, start: float, end: float) -> Floats:
    shares: Floats = np.clip((np.asarray(values, np.float64) - start) / (end - start), 0, 1)
    return shares


def _points(across: Floats, down: Floats) -> str:
    return " ".join(f"{x * _GRID:.0f},{y * _GRID:.0f}" for x, y in zip(across, down, strict=True))
