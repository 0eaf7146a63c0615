"""Draw a kernel's taps and its frequency response."""

import io
from base64 import b64encode
from collections.abc import Sequence
from html import escape
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from streamfill.files.sink import open_sink
from streamfill.jit.arrays import Floats

_BLUE, _ORANGE, _GREY = "#2563b8", "#c9500a", "#5a6676"
_MOST_DOTS = 201
_PAGE = """<!doctype html>
<html lang="en"><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<img alt="{title}" width="100%" src="data:image/svg+xml;base64,{image}">
</html>
"""


def save(path: Path, taps: Floats, missing: Sequence[int], n: int, *, corrected: bool) -> None:
    """The path's suffix chooses the format."""
    times = ", ".join(map(str, missing[:12])) + ", ..." * (len(missing) > 12)
    kind = "Corrected kernel" if corrected else "The paper's kernel"
    title = f"{kind} for T = {{{times}}}, n = {n}, N = {len(taps) // 2}"
    figure = Figure(figsize=(9, 8), dpi=130, layout="constrained")
    figure.suptitle(title, fontweight="bold")
    above, middle, below = figure.subplots(3)
    _draw_taps(above, taps, missing)
    _draw_response(middle, below, taps, n)
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25)
    suffix, image = path.suffix.lower()[1:], io.BytesIO()
    figure.savefig(image, format="svg" if suffix == "html" else suffix)
    content = image.getvalue()
    if suffix == "html":
        content = _PAGE.format(title=escape(title), image=b64encode(content).decode()).encode()
    with open_sink(str(path)) as sink:
        sink.write(content)


def _draw_taps(axes: Axes, taps: Floats, missing: Sequence[int]) -> None:
    half = len(taps) // 2
    times = np.arange(-half, half + 1)
    axes.vlines(times, 0, taps, color=_BLUE, linewidth=0.9)
    if len(taps) <= _MOST_DOTS:
        axes.plot(times, taps, ".", color=_BLUE)
    zeros = sorted({a - b for a in missing for b in missing if abs(a - b) <= half})
    axes.plot(zeros, np.zeros(len(zeros)), "o", color=_ORANGE, ms=4, label="lost samples: zero")
    axes.set(xlabel="t, in samples", ylabel="h(t)")
    axes.set_title(f"Taps: noise gain {np.linalg.norm(taps):.3g}", loc="left")
    axes.legend(frameon=False, loc="upper right")


def _draw_response(gain: Axes, error: Axes, taps: Floats, n: int) -> None:
    half, size = len(taps) // 2, max(4096, 8 * len(taps))
    # The taps are symmetric, so the response is real once they are centred on zero.
    response = np.fft.rfft(np.roll(np.pad(taps, (0, size - len(taps))), -half)).real
    frequencies = np.linspace(0, 1, len(response))
    gain.plot(frequencies, response, color=_BLUE)
    gain.set_title(f"Frequency response: {response[0]:.4g} at zero frequency", loc="left")
    error.semilogy(frequencies, np.maximum(np.abs(1 - response), 1e-16), color=_BLUE, lw=0.9)
    error.set_title("Error in recovering a tone of unit size", loc="left")
    for axes, label in ((gain, "H"), (error, "|1 - H|")):
        axes.axvspan(1 - 1 / n, 1, color=_GREY, alpha=0.15, lw=0, label="taken to be empty")
        axes.set(
            xlim=(0, 1), xlabel="frequency, as a share of half the sampling rate", ylabel=label
        )
    gain.legend(frameon=False, loc="lower left")
