"""What a channel can be asked for. Imports nothing heavy, so that settings can be checked fast."""

from numbers import Integral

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
MAX_GAP = 1024
MAX_LOOKAHEAD = 1024
MAX_N = 1024


def check_options(method: str, lookahead: int, max_gap: int, n: int | None) -> None:
    """Raise ValueError, naming the option, unless all are valid."""
    if method not in METHODS:
        raise ValueError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
    check_range("lookahead", lookahead, 1, MAX_LOOKAHEAD)
    check_range("max_gap", max_gap, 0, MAX_GAP)
    if n is not None:
        check_range("n", n, 2, MAX_N)


def check_range(name: str, value: int, lowest: int, highest: int) -> None:
    whole = isinstance(value, int | Integral) and not isinstance(value, bool)
    if not whole or not lowest <= value <= highest:
        raise ValueError(f"{name} must be a whole number from {lowest} to {highest}, not {value!r}")
