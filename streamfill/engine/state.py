"""Everything that a channel remembers, and the scratch space that all channels share."""

from typing import NamedTuple

from streamfill.engine.options import MAX_GAP, MAX_LOOKAHEAD, METHODS
from streamfill.kernels.cache import MAX_LAGS
from streamfill.kernels.compiling import Array, Floats, Record, record_type

AUTO, LINEAR, HOLD, PCHIP, DOKUCHAEV, AR_SHORT, AR_LONG, AR_LOCAL, RECURRENCE = range(len(METHODS))
# What `auto` blends. A method asked for by name is tested beside linear, which is always first.
CANDIDATES = (LINEAR, PCHIP, DOKUCHAEV, AR_SHORT, AR_LONG, AR_LOCAL, RECURRENCE)
MAX_CANDIDATES = len(CANDIDATES)

HISTORY_SAMPLES = 4096
REAL, FILLED, BREAK = range(3)  # where a sample of the history came from

EVIDENCE_ROWS = 400
# The circumstances of a self-test. The first three are base-2 logarithms.
GAP_LENGTH, REACH, ROUGHNESS, FRESHNESS = range(4)
TRAITS = 4

MAX_ORDER = 128
BANDS = 4  # values of the paper's n on trial
SCENE_PAST = 512
SCENE_AHEAD = 64
MAX_MATCHES = 128

STATE = record_type(
    ("method", "<i8"),
    ("lookahead", "<i8"),
    ("max_gap", "<i8"),
    ("n", "<i8"),  # 0 leaves it to the self-test
    ("seen", "<i8"),  # samples ever appended; the three times below count the same way
    ("tested_until", "<i8"),
    ("fitted_until", "<i8"),
    ("idle_since", "<i8"),
    ("kept", "<i8"),  # samples now in the history
    ("unbroken", "<i8"),  # how many of them follow the last break
    ("usual_ahead", "<i8"),  # the look-ahead that the last gap had
    ("rows_written", "<i8"),  # to the evidence, ever
    ("short_order", "<i8"),  # 0 until fitted
    ("long_order", "<i8"),
    ("best_band", "<i8"),
    ("typical_step", "<f8"),
    ("long_mean", "<f8"),
    ("band_error", "<f8", BANDS),  # each kernel's error over linear's; 0 until measured
    ("band_gain", "<f8", BANDS),  # and its noise gain
    ("short_filter", "<f8", MAX_ORDER + 1),
    ("long_filter", "<f8", MAX_ORDER + 1),
    ("shares", "<f8", len(METHODS)),  # of each method in the latest blend
    ("error", "<f8"),  # self-tested RMS errors; negative without evidence
    ("linear_error", "<f8"),
)

_WINDOW = 2 * MAX_LOOKAHEAD + MAX_GAP
_SCENE = SCENE_PAST + MAX_GAP + SCENE_AHEAD
WORKSPACE = record_type(
    ("hidden", "f8", _WINDOW),
    ("window", "f8", _WINDOW),
    ("known", "f8", _WINDOW),
    ("lags", "i8", MAX_LAGS),
    ("estimates", "f8", (len(METHODS), MAX_GAP)),
    ("available", "u1", len(METHODS)),
    ("scene", "f8", _SCENE),
    ("draft", "f8", _SCENE),
    ("residual", "f8", _SCENE),
    ("is_real", "f8", _SCENE),
    ("unknowns", "i8", _SCENE),
    ("band", "f8", (_SCENE, MAX_ORDER + 1)),
    ("band_start", "i8", _SCENE),
    ("solution", "f8", _SCENE),
    ("taps", "f8", MAX_ORDER + 1),
    ("local_filter", "f8", MAX_ORDER + 1),
    ("fit_samples", "f8", HISTORY_SAMPLES),
    ("fit_weights", "f8", HISTORY_SAMPLES),
    ("fit_scratch", "f8", HISTORY_SAMPLES),
    ("breaks", "i8", HISTORY_SAMPLES),
    ("probes", "i8", 8),
    ("distances", "f4", HISTORY_SAMPLES),
    ("match_starts", "i8", MAX_MATCHES),
    ("match_distances", "f8", MAX_MATCHES),
    ("matches", "f8", (32, _SCENE)),
    ("context", "f8", _SCENE),
    ("relevance", "f4", EVIDENCE_ROWS),
    ("row_weights", "f4", EVIDENCE_ROWS),
    ("blend_misses", "f4", EVIDENCE_ROWS),
    ("spreads", "f4", EVIDENCE_ROWS),
    ("covariance", "f8", (MAX_CANDIDATES, MAX_CANDIDATES)),
    ("weights", "f8", MAX_CANDIDATES),
)


class Memory(NamedTuple):
    """One channel, as compiled code sees it."""

    state: Record  # STATE
    ring: Floats  # see ring.py
    history: Floats  # (capacity,), oldest first
    origins: Array  # (capacity,) of REAL, FILLED or BREAK
    misses: Array  # (candidates, rows) of float32: self-test errors over the expected error
    traits: Array  # (TRAITS, rows) of float32
