"""What the steps between rows say of a column: whether it ticks as a clock does."""

from collections.abc import Sequence
from statistics import median_low


def usual_step(steps: Sequence[int]) -> int:
    """The step where nothing is lost, which is among the shorter ones."""
    moves = sorted(step for step in steps if step > 0)
    return median_low(moves[: 1 + len(moves) // 2]) if moves else 0


def singles(steps: Sequence[int]) -> list[int]:
    """The sizes of the steps, forward or back, that are about the usual one."""
    usual = usual_step(sizes := [abs(step) for step in steps])
    return [size for size in sizes if abs(size - usual) < usual / 4]


def evenness(steps: Sequence[int]) -> float:
    return len(singles(steps)) / max(1, len(steps))


def is_steady(steps: Sequence[int]) -> bool:
    """Whether nearly all steps go forward by whole multiples of the usual one."""
    if len(steps) < 2 or not (usual := usual_step(steps)):
        return False
    on_grid = sum(step >= 0 and abs(step / usual - round(step / usual)) < 0.15 for step in steps)
    return on_grid >= 0.9 * len(steps) and evenness(steps) >= 0.5
