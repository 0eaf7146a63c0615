"""The report's figures of one column."""

import math
from html import escape

import numpy as np

from streamfill.files.evaluation import wording
from streamfill.files.evaluation.charts import Chart, extent, ticks
from streamfill.files.evaluation.scoring import Verdict
from streamfill.streams.detect.masks import runs

_BUCKETS = 700  # a long signal is drawn as the range of each
_CONTEXT = 12  # samples shown on each side of a gap
_DEPTH_DB = 140
_UNITS = (("days", 86400.0), ("hours", 3600.0), ("minutes", 60.0), ("seconds", 1.0))


def signal(verdict: Verdict, period_s: float | None) -> str:
    samples = verdict.signal.samples
    unit, per_sample = _time_axis(len(samples), period_s)
    chart = Chart((0, len(samples) * per_sample), extent(samples))
    starts = np.arange(0, len(samples), math.ceil(len(samples) / _BUCKETS))
    low, high = np.fmin.reduceat(samples, starts), np.fmax.reduceat(samples, starts)
    chart.area(starts * per_sample, low, high, "envelope")
    drawn = chart.render("The whole signal", ticks(*chart.x_range, 6), ticks(*chart.y_range))
    return _figure("Signal", drawn, f"In {unit} from the start.", "full")


def spectrum(verdict: Verdict, period_s: float | None, n: int) -> str:
    if (measured := verdict.spectrum) is None:
        return _figure("Spectrum", "", wording.band(verdict))
    top, unit = _frequency_axis(period_s)
    level_db = 10 * np.log10(np.maximum(measured.power / measured.power.max(), 1e-30))
    chart = Chart((0, top), extent(np.maximum(level_db, -_DEPTH_DB)))
    chart.span(top / 2, top, "band")
    chart.span(top * (1 - 1 / n), top, "band")
    chart.label(top / 2, "n=2")
    chart.line(measured.frequencies * top, level_db, "trace")
    drawn = chart.render("Power by frequency", ticks(0, top, 5), ticks(*chart.y_range))
    caption = f"Power in dB against {unit}; the darker band is n={n}. {wording.band(verdict)}"
    return _figure("Spectrum", drawn, caption)


def lookahead(verdict: Verdict) -> str:
    counts, ratios = [*verdict.by_lookahead], [*verdict.by_lookahead.values()]
    places = np.log2(counts)
    chart = Chart(extent(places), (0, 1.1 * max(*ratios, 1.0)))
    chart.line(chart.x_range, [1, 1], "linear")
    chart.line(places, ratios, "estimate")
    chart.dots(places, ratios, "estimate")
    x_ticks = [*zip(places, map(str, counts), strict=True)]
    drawn = chart.render("Error by look-ahead", x_ticks, ticks(*chart.y_range))
    caption = f"Samples after the gap; the dashes are linear. {wording.lookahead(verdict)}"
    return _figure("What look-ahead is worth", drawn, caption)


def repairs(verdict: Verdict) -> str:
    """The gaps with the median and with the largest error, among the longer kind."""
    pattern = "bursts" if "bursts" in verdict.hidden else [*verdict.hidden][-1]
    residuals = verdict.repairs[pattern].values - verdict.signal.samples
    gaps = runs(verdict.hidden[pattern]).tolist()
    gaps.sort(key=lambda gap: np.mean(residuals[gap[0] : gap[1]] ** 2))
    typical = _repair("A typical repair", verdict, pattern, *gaps[len(gaps) // 2])
    return typical + _repair("The worst repair", verdict, pattern, *gaps[-1])


def _repair(title: str, verdict: Verdict, pattern: str, start: int, end: int) -> str:
    truth, result = verdict.signal.samples, verdict.repairs[pattern]
    around = np.arange(max(0, start - _CONTEXT), min(len(truth), end + _CONTEXT))
    gap, bridged = np.arange(start, end), np.arange(start - 1, end + 1)
    estimate, margin = result.values[bridged], 2 * result.stderr[bridged]
    low, high = estimate - margin, estimate + margin
    chart = Chart(extent(around), extent(truth[around], estimate, low, high))
    if not np.isnan(margin).any():
        chart.area(bridged, low, high, "margin")
    chart.line(around, truth[around], "truth")
    chart.line(bridged[[0, -1]], estimate[[0, -1]], "linear")
    chart.line(bridged, estimate, "estimate")
    is_hidden = verdict.hidden[pattern][around]
    seen, hidden = around[~is_hidden], around[is_hidden]
    chart.dots(seen, truth[seen], "seen")
    chart.dots(hidden, truth[hidden], "hidden", radius_px=4)
    chart.dots(gap, result.values[gap], "estimate")
    drawn = chart.render(title, ticks(*chart.x_range, 5), ticks(*chart.y_range))
    line = np.linspace(estimate[0], estimate[-1], len(bridged))
    own, linear = (np.sqrt(np.mean((v - truth[bridged])[1:-1] ** 2)) for v in (estimate, line))
    caption = (
        f"{end - start} hidden from sample {start:,}: RMS error {own:.3g}, linear {linear:.3g}."
    )
    return _figure(title, drawn, caption)


def _figure(title: str, chart: str, caption: str, style: str = "half") -> str:
    return (
        f'<figure class="{style}"><h3>{title}</h3>{chart}'
        f"<figcaption>{escape(caption)}</figcaption></figure>"
    )


def _time_axis(count: int, period_s: float | None) -> tuple[str, float]:
    """A unit, and how many of it there are in a sample."""
    if period_s is None:
        return "samples", 1.0
    unit, size_s = next((u for u in _UNITS if count * period_s >= 3 * u[1]), _UNITS[-1])
    return unit, period_s / size_s


def _frequency_axis(period_s: float | None) -> tuple[float, str]:
    """The highest frequency, and its unit."""
    if period_s is None:
        return 0.5, "cycles per sample"
    unit, size_s = next((u for u in reversed(_UNITS) if u[1] >= period_s), _UNITS[0])
    return size_s / period_s / 2, "Hz" if size_s == 1 else f"cycles per {unit[:-1]}"
