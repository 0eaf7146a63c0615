"""The public way to the paper's kernel."""

import operator
from collections.abc import Iterable

import numpy as np

from streamfill.jit.arrays import Array, Floats
from streamfill.jit.compiling import entry_point
from streamfill.kernels.design import design, node_count, scratch_size

_TOLERANCE = 1e-9  # of the largest tap
_MAX_SPAN = 10_000  # a design takes time in proportion to the square of its span
_MAX_LAGS = 512


def dokuchaev(
    missing: Iterable[int] = (0,), n: int = 15, half_length: int = 300, corrected: bool = False
) -> Floats:
    """The taps h(-N) ... h(N) of the kernel that recovers samples lost at the times `missing`.

    The kernel is zero at every difference of two lost times, so it serves any shift of the
    pattern. It takes the top 1/n of the spectrum to be empty. `corrected=False` gives the
    paper's h_n, cut off at N = `half_length`. `corrected=True` removes its bias, tapers it and
    makes its gain at zero frequency 1.

    Raises ValueError for a bad argument, or for a design that float64 cannot hold.
    """
    n = _whole_number("n", n, 2, 1_000_000)
    half_length = _whole_number("half_length", half_length, 1, _MAX_SPAN)
    lags = _differences(missing)
    if corrected and np.count_nonzero(lags <= half_length) > half_length:
        raise ValueError("every tap would be zero for this pattern: raise half_length")
    # Two quadratures, both exact, round differently. Their disagreement measures the rounding.
    nodes = node_count(n, half_length, int(lags[-1]), len(lags))
    taps, check = np.empty(2 * half_length + 1), np.empty(2 * half_length + 1)
    scratch = np.empty(scratch_size(2 * nodes, half_length, len(lags)))
    designed = _design(lags, n, bool(corrected), nodes, taps, scratch)
    designed &= _design(lags, n, bool(corrected), 2 * nodes, check, scratch)
    if not (designed and np.abs(taps - check).max() <= _TOLERANCE * np.abs(taps).max()):
        raise ValueError(
            f"float64 cannot hold this kernel: the lost samples are too close together for n={n}, "
            "so rounding would swamp the taps. Lower n, or lose fewer neighbouring samples"
        )
    return taps


def _differences(missing: Iterable[int]) -> Array:
    """The paper's set S, from 0 up."""
    try:
        times = sorted({operator.index(time) for time in missing})
    except TypeError:
        raise ValueError(f"missing must list whole numbers, not {missing!r}") from None
    if not times:
        raise ValueError("missing must list at least one lost time")
    if times[-1] - times[0] > _MAX_SPAN:
        raise ValueError(f"the lost times must lie within {_MAX_SPAN} samples of each other")
    lags = {late - early for late in times for early in times[:_MAX_LAGS] if late >= early}
    if len(lags) > _MAX_LAGS:
        raise ValueError(f"the lost times have more than {_MAX_LAGS} distinct differences")
    return np.array(sorted(lags), np.int64)


def _whole_number(name: str, value: int, lowest: int, highest: int) -> int:
    if not isinstance(value, int | np.integer) or not lowest <= value <= highest:
        raise ValueError(f"{name} must be a whole number from {lowest} to {highest}, not {value!r}")
    return int(value)


@entry_point()
def _design(
    lags: Array, n: int, corrected: bool, nodes: int, taps: Floats, scratch: Floats
) -> bool:
    return design(lags, n, corrected, nodes, taps, scratch)
