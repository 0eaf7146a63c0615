"""A channel as bytes.

All little-endian: the tag, a version, the STATE record, the history and its origins, the rows of
evidence in use (residuals, then traits), and a CRC-32 of all that. The ring is not stored, since
the history holds its samples.
"""

import struct
import zlib

import numpy as np

from streamfill.engine.memory import migration
from streamfill.engine.memory.buffers import Buffers
from streamfill.engine.memory.state import (
    BREAK,
    HISTORY_SAMPLES,
    LONG_ORDER,
    STATE,
    TRIM_SAMPLES,
    slot_count,
)
from streamfill.engine.options import LONGEST_RUN, MAX_N, METHODS, check_options
from streamfill.engine.selftest.evidence import row_count
from streamfill.jit.arrays import Array, Record
from streamfill.kernels.regularised import EDGE_RANGE, FLOOR_RANGE, TILT_RANGE

_TAG = b"SFCH"
_VERSION = 2
_HEADER = struct.Struct("<4sI")
_CHECKSUM = struct.Struct("<I")
_LONGEST_LIFE = 1 << 62  # samples; keeps the counters clear of overflow


def encode(buffers: Buffers) -> bytes:
    parts = [part.astype(part.dtype.newbyteorder("<"), copy=False) for part in _in_use(buffers)]
    body = b"".join(
        [_HEADER.pack(_TAG, _VERSION), buffers.state.tobytes(), *(part.tobytes() for part in parts)]
    )
    return body + _CHECKSUM.pack(zlib.crc32(body))


def decode(data: bytes) -> Buffers:
    body = _unwrap(data)
    state = np.frombuffer(body, STATE, 1)[0]
    _check_state(state)
    buffers = Buffers(*(int(state[name]) for name in ("method", "lookahead", "max_gap", "n")))
    buffers.reserve(int(state["kept"]))
    buffers.state[0] = state
    parts = _in_use(buffers)
    offset = STATE.itemsize
    _require(len(body) == offset + sum(part.nbytes for part in parts), "its length is wrong")
    for part in parts:
        stored = np.frombuffer(body, part.dtype.newbyteorder("<"), part.size, offset)
        _require(np.isfinite(stored).all(), "it holds a value that is not finite")
        part[...] = stored.reshape(part.shape)
        offset += part.nbytes
    _check_origins(buffers.origins[: state["kept"]], state["unbroken"])
    buffers.make_ring(int(state["max_gap"]))
    return buffers


def _in_use(buffers: Buffers) -> list[Array]:
    state = buffers.state[0]
    size, rows = state["kept"], row_count(state)
    return [
        buffers.history[:size],
        buffers.origins[:size],
        buffers.residuals[:, :rows],
        buffers.traits[:, :rows],
    ]


def _unwrap(data: bytes) -> bytes:
    _require(len(data) >= _HEADER.size and data[:4] == _TAG, "it does not start with the tag")
    version = _HEADER.unpack_from(data)[1]
    if not 1 <= version <= _VERSION:
        raise ValueError(
            f"the saved channel has format {version}; this release reads 1 to {_VERSION}"
        )
    sealed, checksum = data[: -_CHECKSUM.size], data[-_CHECKSUM.size :]
    _require(checksum == _CHECKSUM.pack(zlib.crc32(sealed)), "its checksum is wrong")
    body = sealed[_HEADER.size :]
    if version == 1:
        body = migration.from_version_1(body)
    _require(len(body) >= STATE.itemsize, "it is cut short")
    return body


def _check_state(state: Record) -> None:
    """Hold every number that compiled code uses as an index or a length within its bounds."""
    _require(0 <= state["method"] < len(METHODS), "its method is unknown")
    check_options(
        METHODS[state["method"]], state["lookahead"], state["max_gap"], state["n"] or None
    )
    seen = state["seen"]
    bounds = {
        "max_gap": (0, LONGEST_RUN),
        "seen": (0, _LONGEST_LIFE),
        "kept": (min(seen, HISTORY_SAMPLES - TRIM_SAMPLES), min(seen, HISTORY_SAMPLES)),
        "unbroken": (0, state["kept"]),
        "tested_until": (0, seen),
        "fitted_until": (0, state["tested_until"]),
        "idle_since": (0, seen),
        "rows_written": (0, seen),
        "usual_ahead": (1, state["lookahead"]),
        "long_order": (0, LONG_ORDER),
        "cycle": (0, HISTORY_SAMPLES),
        "kernel_n": (0, MAX_N),
        "kernel_half_length": (0, state["lookahead"]),
        "kernel_error": (0.0, np.inf),
        "band_edge": EDGE_RANGE,
        "band_floor": FLOOR_RANGE,
        "band_tilt": TILT_RANGE,
    }
    for name, (lowest, highest) in bounds.items():
        _require(lowest <= state[name] <= highest, f"its {name} is out of range")
    for name in STATE.names or ():
        _require(np.isfinite(state[name]).all(), f"its {name} is not finite")
    _require(state["kernel_n"] != 1, "its kernel_n is out of range")
    _require(not state["shares"][slot_count(state["method"]) :].any(), "it has too many shares")
    _require(state["relevant_rows"] >= 0.0, "its count of relevant rows is negative")


def _check_origins(origins: Array, unbroken: int) -> None:
    _require((origins <= BREAK).all(), "a sample's origin is unknown")
    _require(BREAK not in origins[len(origins) - unbroken :], "its breaks disagree")


def _require(holds: object, problem: str) -> None:
    if not holds:
        raise ValueError(f"the saved channel is corrupt: {problem}")
