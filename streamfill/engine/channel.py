"""One scalar series: its past, what it has learned, and the filling of its gaps."""

import math
from array import array
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamfill.engine.advance import advance
from streamfill.engine.extent import extent
from streamfill.engine.memory import snapshot
from streamfill.engine.memory.buffers import Buffers
from streamfill.engine.memory.state import REAL
from streamfill.engine.memory.workspace import WORKSPACE
from streamfill.engine.methods.candidates import method_in
from streamfill.engine.movement import Movement
from streamfill.engine.options import LONGEST_RUN, METHODS, check_options, check_range
from streamfill.engine.selftest.evidence import FEWEST_ROWS, error_ratio, row_count
from streamfill.jit.arrays import Floats, aligned_record
from streamfill.kernels.cache import KERNEL_CACHE

# Shared by all channels. Compiled code holds the GIL, so threads take turns with them.
_WORKSPACE = aligned_record(WORKSPACE)
_KERNELS = np.zeros(1, KERNEL_CACHE)
_NO_FILLING = np.empty(0)
_LOST = np.full(LONGEST_RUN, math.nan)


class Fill(NamedTuple):
    values: Floats  # (count,), always finite
    stderr: Floats  # (count,), NaN while there is no evidence
    method: str  # what was really used; in a blend, its largest part


class Report(NamedTuple):
    weights: dict[str, float]  # the share of each method now in use
    error: float | None  # self-tested RMS error, in the signal's units
    linear_error: float | None  # that of a straight line, on the same held-out gaps


class Channel:
    """The settled past of one series. Its caller keeps the future, and lends it to `fill`."""

    __slots__ = ("_buffers", "seen")

    def __init__(
        self, *, method: str = "auto", lookahead: int = 32, max_gap: int = 16, n: int | None = None
    ) -> None:
        check_options(method, lookahead, max_gap, n)
        check_range("max_gap", max_gap, 0, LONGEST_RUN)
        self._buffers = Buffers(METHODS.index(method), int(lookahead), int(max_gap), int(n or 0))
        self.seen = 0  # samples appended so far; a break counts as one

    @property
    def method(self) -> str:
        return METHODS[self._buffers.method]

    @property
    def unbroken(self) -> int:
        """How many of the samples that it holds follow the last break."""
        return int(self._buffers.state["unbroken"].item())

    def real_samples(self, first: int, end: int | None = None) -> Floats:
        """Those numbered `first` to `end` that it still holds, with NaN for all but real ones."""
        held = self._buffers
        kept = held.state["kept"].item()
        oldest = self.seen - kept
        wanted = slice(max(first - oldest, 0), kept if end is None else max(end - oldest, 0))
        return np.where(held.origins[wanted] == REAL, held.history[wanted], np.nan)

    def extend(self, samples: Floats | Sequence[float]) -> None:
        """Append real samples. A run of NaN or infinity marks a break, and is not filled."""
        samples = np.array(samples, np.float64)
        if samples.ndim != 1:
            raise ValueError(f"samples must have one dimension, not {samples.ndim}")
        self.settle(samples, _NO_FILLING, len(samples), True)

    def fill(self, count: int, ahead: Floats) -> Fill:
        """Estimate and append the `count` samples lost after the last one given.

        `ahead` holds the samples that follow them, NaN where lost. It is only looked at.
        """
        held = self._buffers
        ahead = np.asarray(ahead, np.float64)
        check_range("count", count, 1, held.max_gap)
        if ahead.ndim != 1 or len(ahead) == 0 or not math.isfinite(ahead.item(0)):
            raise ValueError("ahead must start with a real sample")
        if self.unbroken == 0:
            raise ValueError("a gap must follow a real sample")
        samples, stderr = np.concatenate((_LOST[:count], ahead)), np.empty(count)
        self.settle(samples, stderr, int(count), True)
        method = method_in(held.method, int(held.state["shares"].argmax()))
        return Fill(samples[:count], stderr, METHODS[method])

    def fill_any(self, count: int, ahead: Floats) -> Fill:
        """As `fill`, for up to LONGEST_RUN samples whatever `max_gap` is."""
        usual = self._buffers.max_gap
        if count <= usual:
            return self.fill(count, ahead)
        check_range("count", count, 1, LONGEST_RUN)
        self._buffers.make_ring(count)
        filled = self.fill(count, ahead)
        self._buffers.make_ring(usual)
        return filled

    def error_ratio(self, count: int) -> float:
        """Its self-tested error over a straight line's, for gaps of about this length."""
        held = self._buffers
        rows = row_count(held.state[0])
        return error_ratio(held.residuals[0, :rows], held.traits[:, :rows], count)

    def settle(self, samples: Floats, stderr: Floats, horizon: int, is_last: bool) -> int:
        """Append samples[:horizon], filling in place the gaps that end there; see `advance`."""
        held = self._buffers
        held.reserve(horizon)
        settled = advance(
            held.state, held.ring, held.history, held.origins, held.residuals, held.traits,
            _WORKSPACE, _KERNELS, samples, stderr, horizon, is_last,
        )  # fmt: skip
        self.seen = held.state["seen"].item()
        return settled

    def report(self) -> Report:
        """What the latest self-test found. Reading it changes nothing."""
        state = self._buffers.state[0]
        asked, shares = int(state["method"]), enumerate(state["shares"].tolist())
        weights = {METHODS[method_in(asked, slot)]: share for slot, share in shares if share > 0.0}
        if state["rows_written"] < FEWEST_ROWS:
            return Report(weights, None, None)
        return Report(weights, float(state["error"]), float(state["linear_error"]))

    def save(self) -> bytes:
        """The options and the state, from which `load` continues bit for bit."""
        return snapshot.encode(self._buffers)

    @classmethod
    def load(cls, data: bytes) -> "Channel":
        """Raises ValueError if `data` is corrupt, or from a newer version."""
        channel = cls.__new__(cls)
        channel._buffers = snapshot.decode(data)
        channel.seen = channel._buffers.state["seen"].item()
        return channel


def warm_up() -> None:
    """Compile, or load from the cache, all the compiled code that a series can need."""
    Movement().after(None, array("d"), 1)
    extent(array("d"), 0.0, 0.0, 1.0)
    Channel().extend(np.zeros(1))
