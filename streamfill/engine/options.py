"""What a channel can be asked for. Imports nothing heavy, so that settings can be checked fast."""

import math
from numbers import Integral, Real

# The order gives each method its number in a saved channel: only ever append.
METHODS: tuple[str, ...] = (
    "auto",
    "linear",
    "hold",
    "pchip",
    "dokuchaev",
    "ar_long",
    "recurrence",
    "ar_local",
    "seasonal",
)
NEIGHBOURS, DAILY = "neighbours", "daily"  # these need more than a channel: see `context`
ALL_METHODS = (*METHODS, NEIGHBOURS, DAILY)
MAX_GAP = 10_000
LONGEST_RUN = 1024  # that a channel fills by itself
MAX_LOOKAHEAD = 1024
MAX_N = 1024
# About what a short gap costs: by a straight line, by its channel, by covariates that are known,
# and with a search for those.
LINE_MS, CHANNEL_MS, MODEL_MS, SEARCH_MS = 0.1, 0.4, 1.0, 6.0
SAMPLES_A_SHORT_GAP = 16  # so many more cost as much again


def check_options(method: str, lookahead: int, max_gap: int, n: int | None) -> None:
    """Raise ValueError, naming the option, unless all are valid."""
    if method not in ALL_METHODS:
        raise ValueError(f"method must be one of {', '.join(ALL_METHODS)}, not {method!r}")
    check_range("lookahead", lookahead, 1, MAX_LOOKAHEAD)
    check_range("max_gap", max_gap, 0, MAX_GAP)
    if n is not None:
        check_range("n", n, 2, MAX_N)


def check_period(period: float | None, method: str) -> None:
    if period is None:
        if method == DAILY:
            raise ValueError("method daily needs period, the seconds between rows")
    elif isinstance(period, bool) or not isinstance(period, Real) or not 1e-9 <= period < math.inf:
        raise ValueError(f"period must be a positive number of seconds, not {period!r}")


def check_range(name: str, value: int, lowest: int, highest: int) -> None:
    whole = type(value) is int or (isinstance(value, Integral) and not isinstance(value, bool))
    if not whole or not lowest <= value <= highest:
        raise ValueError(f"{name} must be a whole number from {lowest} to {highest}, not {value!r}")
