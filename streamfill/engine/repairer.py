"""Repair arrays, whole or block by block."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamfill.engine.channel import Report
from streamfill.engine.columns import Fleet, LoneColumn, TrackedColumn
from streamfill.engine.context.estimate import KEPT_LENGTHS
from streamfill.engine.driver import Options
from streamfill.engine.options import NEIGHBOURS, check_options, check_period, check_range
from streamfill.jit.arrays import Floats

_MAX_CHANNELS = 1_000_000
_ONLY_READ = Options("linear", lookahead=32, n=None, max_gap=0)


@dataclass(frozen=True, eq=False)
class Result:
    """Three arrays shaped like the input: (rows,) or (rows, channels)."""

    values: Floats
    """Real samples as they were, estimates where filled, and NaN where a gap was left open."""
    filled: NDArray[np.bool_]
    """True at the estimates."""
    stderr: Floats
    """0 for real samples; NaN in open gaps, and for estimates that have no evidence yet."""


def repair(
    values: ArrayLike,
    method: str = "auto",
    lookahead: int = 32,
    max_gap: int = 16,
    *,
    n: int | None = None,
    period: float | None = None,
    neighbours: bool = False,
) -> Result:
    """Fill the gaps in evenly spaced samples, shaped (rows,) or (rows, channels).

    NaN or infinity marks a lost sample. A run of up to `max_gap` between two real samples is
    filled from the past and the `lookahead` samples after it, just as on a live stream. `n` is
    the paper's parameter, chosen by self-test if None. With `period`, the seconds between rows,
    the daily cycle informs the estimates. With `neighbours`, the other columns do.
    """
    samples = _as_samples(values)
    channels = 1 if samples.ndim == 1 else samples.shape[1]
    repairer = Repairer(
        channels, method, lookahead, max_gap, n=n, period=period, neighbours=neighbours
    )
    return repairer._take(samples, is_last=True)


def repair_beside(
    samples: Floats,
    others: Sequence[Floats],
    method: str,
    lookahead: int,
    max_gap: int,
    n: int | None,
    period: float | None,
) -> Result:
    """`repair` for one series, with others as its neighbours. Those are only read."""
    own = TrackedColumn(Options(method, lookahead, n, max_gap), period)
    columns = [own, *(TrackedColumn(_ONLY_READ, period) for _ in others)]
    for column, values in zip(columns, (samples, *others), strict=True):
        column.take(values)
    Fleet(columns, lookahead, neighbours=True).settle(len(samples), is_last=True)
    return Result(*own.release(len(samples)))


class Repairer:
    """`repair` for a stream. However the input is cut into blocks, the output is the same."""

    def __init__(
        self,
        channels: int = 1,
        method: str = "auto",
        lookahead: int = 32,
        max_gap: int = 16,
        *,
        n: int | None = None,
        period: float | None = None,
        neighbours: bool = False,
    ) -> None:
        check_range("channels", channels, 1, _MAX_CHANNELS)
        check_options(method, lookahead, max_gap, n)
        check_period(period, method)
        if not isinstance(neighbours, bool | np.bool_):
            raise ValueError(f"neighbours must be True or False, not {neighbours!r}")
        neighbours = bool(neighbours) or method == NEIGHBOURS
        options = Options(method, lookahead, n, max_gap)
        self._fleet: Fleet | None = None
        self._lone: list[LoneColumn] = []
        self._columns: Sequence[LoneColumn | TrackedColumn]
        if period or neighbours or max_gap > KEPT_LENGTHS[-1]:
            self._columns = tracked = [TrackedColumn(options, period) for _ in range(channels)]
            self._fleet = Fleet(tracked, lookahead, neighbours)
        else:
            self._columns = self._lone = [LoneColumn(options) for _ in range(channels)]
        self._is_flat = channels == 1
        self._held = 0  # rows

    def push(self, block: ArrayLike) -> Result:
        """Take in rows, and return those now settled. Only an open gap holds rows back."""
        return self._take(_as_samples(block), is_last=False)

    def flush(self) -> Result:
        """Settle the remaining rows with the look-ahead that there is. Pushing may go on."""
        shape = (0,) if self._is_flat else (0, len(self._columns))
        return self._take(np.empty(shape), is_last=True)

    def report(self) -> list[Report]:
        """For each channel, the methods in use and the self-tested error beside linear's."""
        return [column.report() for column in self._columns]

    def _take(self, block: Floats, is_last: bool) -> Result:
        table = block[:, None] if block.ndim == 1 else block
        if table.shape[1] != len(self._columns):
            raise ValueError(
                f"a block must be shaped (rows, {len(self._columns)}), not {block.shape}"
            )
        self._is_flat = block.ndim == 1
        for column, samples in zip(self._columns, table.T, strict=True):
            column.take(samples)
        self._held += len(table)
        if self._fleet:
            self._fleet.settle(self._held, is_last)
        for lone in self._lone:
            lone.settle(is_last)
        rows = min(column.settled for column in self._columns)
        self._held -= rows
        released = [column.release(rows) for column in self._columns]
        if self._is_flat:
            return Result(*released[0])
        values, filled, stderr = (np.column_stack(part) for part in zip(*released, strict=True))
        return Result(values, filled, stderr)


def _as_samples(values: ArrayLike) -> Floats:
    try:
        samples = _as_floats(values)
    except (TypeError, ValueError) as error:
        raise ValueError(f"samples must be real numbers, with NaN where lost: {error}") from None
    if samples.ndim not in (1, 2):
        raise ValueError(f"samples must be shaped (rows,) or (rows, channels), not {samples.shape}")
    return samples


def _as_floats(values: Any) -> Floats:
    """With NaN for whatever says that it is missing: a mask, NaT, or the NA of pandas."""
    array = np.asarray(values)
    if array.dtype.kind == "c":
        raise TypeError("they are complex")
    is_lost = np.ma.getmask(values) if np.ma.isMaskedArray(values) else np.False_
    if array.dtype.kind in "mM":
        is_lost = is_lost | np.isnat(array)
    elif array.dtype == object and (pandas := sys.modules.get("pandas")):
        is_lost = is_lost | pandas.isna(array)
        is_dated = getattr(getattr(values, "dtype", None), "kind", "") == "M"  # in a zone
        array = np.asarray(values, np.float64) if is_dated else np.where(is_lost, np.nan, array)
    floats = np.asarray(array, np.float64)
    return np.where(is_lost, np.nan, floats) if is_lost.any() else floats
