"""The inner loops. Each runs from zero over whole slices, which is the form LLVM vectorises."""

from streamfill.jit.arrays import Array, Floats
from streamfill.jit.compiling import vectorised


@vectorised
def dot(left: Floats, right: Floats) -> float:
    """Inner product over the length of `left`."""
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@vectorised
def total(values: Floats) -> float:
    result = 0.0
    for i in range(len(values)):
        result += values[i]
    return result


@vectorised
def add_scaled(target: Floats, factor: float, source: Floats) -> None:
    """target += factor * source, over the length of `target`."""
    for i in range(len(target)):
        target[i] += factor * source[i]


@vectorised
def copy(source: Array, target: Array) -> None:
    """Copy all of `source` to the start of `target`, first element first."""
    for i in range(len(source)):
        target[i] = source[i]


@vectorised
def set_all(target: Floats, value: float) -> None:
    for i in range(len(target)):
        target[i] = value
