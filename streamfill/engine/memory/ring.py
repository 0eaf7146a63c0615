"""The convolution's ring buffer: a kernel's truncation length, plus the open gap.

Every sample is written twice, one lap apart, so any window is contiguous and nothing is shifted.
A sample's position is its time modulo the length of a lap.
"""

from streamfill.jit.arrays import Floats
from streamfill.jit.compiling import jitted
from streamfill.jit.vectors import copy

_SHORTEST_PAST = 32


@jitted
def half_length(lookahead: int) -> int:
    """Samples kept before a gap: the truncation half-length, or enough to judge roughness by."""
    return max(lookahead, _SHORTEST_PAST)


def ring_size(lookahead: int, max_gap: int) -> int:
    return 2 * (2 * half_length(lookahead) + max(max_gap, 1))


@jitted
def write(ring: Floats, time: int, samples: Floats) -> None:
    """Store `samples`, of which the first belongs to `time`. Only the last lap of them stays."""
    lap = len(ring) // 2
    skipped = max(0, len(samples) - lap)
    kept = samples[skipped:]
    first = position(ring, time + skipped)
    copy(kept, ring[first:])
    copy(kept[: lap - first], ring[first + lap :])
    copy(kept[lap - first :], ring)


@jitted
def position(ring: Floats, time: int) -> int:
    """Where the sample of `time` is. A whole lap can be read from there."""
    return time % (len(ring) // 2)
