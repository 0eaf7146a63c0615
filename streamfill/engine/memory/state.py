"""Everything that a channel remembers.

The sizes here set a warm channel's memory, and are part of the saved format.
"""

from typing import NamedTuple

from streamfill.engine.options import METHODS
from streamfill.jit.arrays import Array, Floats, Record, record_type
from streamfill.jit.compiling import jitted

AUTO, LINEAR, HOLD, PCHIP, DOKUCHAEV, AR_LONG, RECURRENCE, AR_LOCAL, SEASONAL = range(len(METHODS))
# What `auto` blends, by slot. A method asked for by name has slot 1, beside linear.
CANDIDATES = (LINEAR, PCHIP, DOKUCHAEV, AR_LONG, RECURRENCE, AR_LOCAL, SEASONAL)
SLOTS = len(CANDIDATES)

HISTORY_SAMPLES = 4096
TRIM_SAMPLES = 256  # dropped at once when the history is full
REAL, FILLED, BREAK = range(3)  # where a sample of the history came from

# A row of evidence is one hidden sample: each candidate's residual, and these traits of its gap.
EVIDENCE_ROWS = 352
FIXED_METHOD_ROWS = 128  # enough for a standard error, and quicker to weigh
LOG_LENGTH = 0  # of the gap; logarithms are to base 2
LOG_REACH = 1  # of the samples available on the gap's shorter side
LOG_ROUGHNESS = 2
DEPARTURE = 3  # how far the candidates strayed from a straight line
FRESHNESS = 4  # falls from 1 with age
BLEND_RESIDUAL = 5
RESIDUAL_RATIO = 6  # the final residual over the error that was predicted for it
TRAITS = 7

LONG_ORDER = 128

STATE = record_type(
    ("method", "<i8"),
    ("lookahead", "<i8"),
    ("max_gap", "<i8"),
    ("n", "<i8"),  # 0 leaves it to the self-test
    ("seen", "<i8"),  # samples ever appended; the next three are times on this count
    ("tested_until", "<i8"),
    ("fitted_until", "<i8"),
    ("idle_since", "<i8"),
    ("kept", "<i8"),  # samples now in the history
    ("unbroken", "<i8"),  # how many of them follow the last break
    ("usual_ahead", "<i8"),  # the look-ahead that the last gap had
    ("rows_written", "<i8"),  # to the evidence, ever
    ("long_order", "<i8"),  # 0 until fitted
    ("cycle", "<i8"),  # in samples; 0 if the history shows none
    ("kernel_n", "<i8"),  # the paper's n for isolated losses; 0 if none was found exact
    ("kernel_half_length", "<i8"),  # at which it was tested
    ("typical_step", "<f8"),  # this and the next three describe the history at the last fit
    ("lowest", "<f8"),
    ("highest", "<f8"),
    ("long_mean", "<f8"),
    ("long_filter", "<f8", LONG_ORDER + 1),
    ("band_edge", "<f8"),  # these three are a kernels.regularised.Band
    ("band_floor", "<f8"),
    ("band_tilt", "<f8"),
    ("kernel_error", "<f8"),  # that of the paper's kernel, over linear's, for a noise gain of 1
    ("shares", "<f8", SLOTS),  # of each slot in the latest estimate
    ("relevant_rows", "<f8"),  # how many rows of evidence resembled the last gap
    ("error", "<f8"),  # running RMS residuals of the self-test, in the signal's units
    ("linear_error", "<f8"),
)


class Memory(NamedTuple):
    """One channel, as compiled code sees it."""

    state: Record  # STATE
    ring: Floats  # see ring.py
    history: Floats  # (capacity,), oldest first
    origins: Array  # (capacity,) of REAL, FILLED or BREAK
    residuals: Array  # (slots, rows) of float32, each over the error expected of that candidate
    traits: Array  # (TRAITS, rows) of float32


@jitted
def learns(asked: int) -> bool:
    """Whether a channel that was asked for this method fits models to its past."""
    return asked == AUTO or asked >= AR_LONG


@jitted
def is_guarded(state: Record) -> bool:
    """Whether a channel may fall back on a straight line where its method would do worse."""
    return bool(state.method == AUTO or (state.method == DOKUCHAEV and state.n == 0))


def slot_count(asked: int) -> int:
    return {AUTO: SLOTS, LINEAR: 1}.get(asked, 2)


@jitted
def row_limit(asked: int) -> int:
    return EVIDENCE_ROWS if learns(asked) else FIXED_METHOD_ROWS
