"""Repair arrays, whole or block by block."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamfill.engine.channel import Channel, Report
from streamfill.engine.options import check_options, check_range
from streamfill.jit.arrays import Floats

_MAX_CHANNELS = 1_000_000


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
) -> Result:
    """Fill the gaps in evenly spaced samples, shaped (rows,) or (rows, channels).

    NaN or infinity marks a lost sample. A run of up to `max_gap` between two real samples is
    filled from the past and the `lookahead` samples after it, just as on a live stream. `n` is
    the paper's parameter, chosen by self-test if None.
    """
    samples = _as_samples(values)
    channels = 1 if samples.ndim == 1 else samples.shape[1]
    return Repairer(channels, method, lookahead, max_gap, n=n)._take(samples, is_last=True)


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
    ) -> None:
        check_range("channels", channels, 1, _MAX_CHANNELS)
        check_options(method, lookahead, max_gap, n)
        self._columns = [
            _Column(Channel(method=method, lookahead=lookahead, max_gap=max_gap, n=n))
            for _ in range(channels)
        ]
        self._is_flat = channels == 1

    def push(self, block: ArrayLike) -> Result:
        """Take in rows, and return those now settled. Only an open gap holds rows back."""
        return self._take(_as_samples(block), is_last=False)

    def flush(self) -> Result:
        """Settle the remaining rows with the look-ahead that there is. Pushing may go on."""
        shape = (0,) if self._is_flat else (0, len(self._columns))
        return self._take(np.empty(shape), is_last=True)

    def report(self) -> list[Report]:
        """For each channel, the methods in use and the self-tested error beside linear's."""
        return [column.channel.report() for column in self._columns]

    def _take(self, block: Floats, is_last: bool) -> Result:
        table = block[:, None] if block.ndim == 1 else block
        if table.shape[1] != len(self._columns):
            raise ValueError(
                f"a block must be shaped (rows, {len(self._columns)}), not {block.shape}"
            )
        self._is_flat = block.ndim == 1
        for column, samples in zip(self._columns, table.T, strict=True):
            column.take(samples, is_last)
        rows = min(column.settled for column in self._columns)
        released = [column.release(rows) for column in self._columns]
        if self._is_flat:
            return Result(*released[0])
        values, filled, stderr = (np.column_stack(part) for part in zip(*released, strict=True))
        return Result(values, filled, stderr)


class _Column:
    """A channel, with its rows that are unsettled or wait for another channel's."""

    def __init__(self, channel: Channel) -> None:
        self.channel = channel
        self.settled = 0
        self._values, self._stderr = np.empty(0), np.empty(0)
        self._real = np.empty(0, np.bool_)

    def take(self, samples: Floats, is_last: bool) -> None:
        self._real = np.concatenate([self._real, np.isfinite(samples)])
        self._values = np.concatenate([self._values, samples])
        waiting, self._stderr = self._stderr, np.zeros(len(self._values))
        self._stderr[: len(waiting)] = waiting
        values, stderr = self._values[self.settled :], self._stderr[self.settled :]
        self.settled += self.channel.settle(values, stderr, len(values), is_last)

    def release(self, rows: int) -> tuple[Floats, NDArray[np.bool_], Floats]:
        values, self._values = self._values[:rows], self._values[rows:].copy()
        stderr, self._stderr = self._stderr[:rows], self._stderr[rows:].copy()
        real, self._real = self._real[:rows], self._real[rows:].copy()
        self.settled -= rows
        return values, np.isfinite(values) ^ real, stderr


def _as_samples(values: ArrayLike) -> Floats:
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        if np.ma.isMaskedArray(values):
            values = np.ma.filled(np.ma.asarray(values, np.float64), np.nan)
        samples = np.asarray(values, np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"samples must be real numbers, with NaN where lost: {error}") from None
    if samples.ndim not in (1, 2):
        raise ValueError(f"samples must be shaped (rows,) or (rows, channels), not {samples.shape}")
    return samples
