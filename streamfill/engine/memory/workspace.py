"""The scratch space that all channels share. Nothing in it outlives the gap at hand."""

from streamfill.engine.memory.state import EVIDENCE_ROWS, HISTORY_SAMPLES, LONG_ORDER, SLOTS
from streamfill.engine.options import LONGEST_RUN, MAX_LOOKAHEAD
from streamfill.jit.arrays import record_type
from streamfill.kernels.cache import MAX_LAGS
from streamfill.kernels.regularised import MAX_ORDER, REGULARISED

SEGMENT_PAST = 160
SEGMENT_AHEAD = 64
PROBES = 8  # matching.py spells them out
SHORTLIST = 64
MATCHES = 12

_WINDOW = 2 * MAX_LOOKAHEAD + LONGEST_RUN
_SEGMENT = SEGMENT_PAST + LONGEST_RUN + SEGMENT_AHEAD
WORKSPACE = record_type(
    # The gap at hand, real or held out.
    ("hidden", "f8", _WINDOW),  # a held-out gap's window, in the signal's units
    ("window", "f8", _WINDOW),  # in the gap's units, NaN where lost
    ("segment", "f8", _SEGMENT),  # see methods/segment.py
    ("is_real", "f8", _SEGMENT),
    ("unknowns", "i8", _SEGMENT),
    ("segment_variance", "f8"),  # that of the model whose estimates the segment now holds
    # What the candidates make of it, by slot.
    ("estimates", "f8", (SLOTS, LONGEST_RUN)),
    ("available", "u1", SLOTS),
    ("error_scales", "f8", SLOTS),  # see methods/candidates.py
    ("has_opinion", "u1", SLOTS),
    ("departure", "f8"),
    # The blend.
    ("relevance", "f4", EVIDENCE_ROWS),
    ("row_scratch", "f4", EVIDENCE_ROWS),
    ("covariance", "f8", (SLOTS, SLOTS)),
    ("members", "i8", SLOTS),
    ("weights", "f8", SLOTS),
    ("blend", "f8", LONGEST_RUN),
    ("final", "f8", LONGEST_RUN),  # the blend, drawn back toward a straight line
    ("predicted_error", "f8", LONGEST_RUN),
    # methods/bandlimited
    ("known", "f8", _WINDOW),
    ("regularised", REGULARISED),
    ("lost", "i8", _WINDOW),
    ("lags", "i8", MAX_LAGS),
    # Fitting and solving.
    ("fit_samples", "f8", HISTORY_SAMPLES),
    ("fit_weights", "f8", HISTORY_SAMPLES),
    ("fit_scratch", "f8", HISTORY_SAMPLES),
    ("breaks", "i8", HISTORY_SAMPLES),
    ("local_filter", "f8", LONG_ORDER + 1),
    ("reversed_filter", "f8", LONG_ORDER + 1),
    ("lag_products", "f8", LONG_ORDER + 1),
    ("centred", "f8", _SEGMENT),
    ("residual", "f8", _WINDOW),
    ("matrix", "f8", (_WINDOW, MAX_ORDER + 1)),
    ("row_start", "i8", _WINDOW),
    ("solution", "f8", _WINDOW),
    # Templates.
    ("context", "f8", _SEGMENT),
    ("probes", "i8", PROBES),
    ("distances", "f4", HISTORY_SAMPLES),
    ("shifted", "f4", HISTORY_SAMPLES),
    ("shortlist_starts", "i8", SHORTLIST),
    ("shortlist_distances", "f8", SHORTLIST),
    ("matches", "f8", (MATCHES, _SEGMENT)),
    ("match_distances", "f8", MATCHES),
    ("remainder_unknowns", "i8", _SEGMENT),
    ("template", "f8", _SEGMENT),
)
