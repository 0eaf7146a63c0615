"""Corrected kernels, cached by loss pattern.

A kernel that vanishes on a set of lags serves every shift of the pattern that gave them (the
paper's Remark 3), on every stream. The cache has a fixed size: a pattern hashes to one slot and
evicts what was there, and the taps share a pool that is emptied when it fills. A hit returns
exactly what a new design would, so results never depend on what is cached.
"""

import math

from streamfill.jit.arrays import Array, Record, record_type
from streamfill.jit.compiling import jitted
from streamfill.jit.vectors import dot
from streamfill.kernels.design import design, node_count, scratch_size

MAX_LAGS = 40
MAX_HALF_LENGTH = 1024
SLOTS = 4096
POOL_TAPS = 1 << 18
_MAX_NODES = node_count(2, MAX_HALF_LENGTH, MAX_HALF_LENGTH, MAX_LAGS)

KERNEL_CACHE = record_type(
    ("pool_used", "i8"),
    ("n", "i8", SLOTS),  # 0 in an empty slot
    ("half_length", "i8", SLOTS),
    ("lag_count", "i8", SLOTS),
    ("lags", "i2", (SLOTS, MAX_LAGS)),
    ("noise_gain", "f8", SLOTS),
    ("first_tap", "i8", SLOTS),
    ("pool", "f8", POOL_TAPS),
    ("scratch", "f8", scratch_size(_MAX_NODES, MAX_HALF_LENGTH, MAX_LAGS)),
)


@jitted
def cached_kernel(cache: Record, lags: Array, n: int, half_length: int) -> tuple[int, float]:
    """Where the taps start in `cache.pool`, and their L2 norm: infinite if the design failed."""
    key = n * 1031 + half_length
    for lag in lags:
        key = (key * 1_000_003 + int(lag)) % 2_147_483_647
    slot = key % SLOTS
    tap_count = 2 * half_length + 1
    if not _holds(cache, slot, lags, n, half_length):
        _claim(cache, slot, lags, n, half_length)
        taps = cache.pool[cache.first_tap[slot] :][:tap_count]
        nodes = node_count(n, half_length, int(lags[-1]), len(lags))
        designed = design(lags, n, True, nodes, taps, cache.scratch)
        cache.noise_gain[slot] = math.sqrt(dot(taps, taps)) if designed else math.inf
    return cache.first_tap[slot], cache.noise_gain[slot]


@jitted
def _holds(cache: Record, slot: int, lags: Array, n: int, half_length: int) -> bool:
    same = cache.n[slot] == n and cache.half_length[slot] == half_length
    same &= cache.lag_count[slot] == len(lags)
    for i in range(len(lags)):
        same &= cache.lags[slot, i] == lags[i]
    return bool(same)


@jitted
def _claim(cache: Record, slot: int, lags: Array, n: int, half_length: int) -> None:
    tap_count = 2 * half_length + 1
    if cache.pool_used + tap_count > POOL_TAPS:
        cache.pool_used = 0
        for other in range(SLOTS):
            cache.n[other] = 0
    cache.n[slot] = n
    cache.half_length[slot] = half_length
    cache.lag_count[slot] = len(lags)
    for i in range(len(lags)):
        cache.lags[slot, i] = lags[i]
    cache.first_tap[slot] = cache.pool_used
    cache.pool_used += tap_count
