"""A track as bytes: a tag, a version and MessagePack.

Each record is a list of its fields, in the order named here. Arrays are little-endian bytes.
"""

from array import array
from typing import Any

import msgspec
import numpy as np

from streamfill.engine.context.means import Means
from streamfill.engine.context.model import FEATURES, Model
from streamfill.engine.context.track import Search, Track

_HEADER = b"SFK\x01"

_Means = tuple[float, int, float, int, float, int, bytes]
_Model = tuple[list[tuple[str, ...]], list[int], list[bytes], list[float]]
_Track = tuple[float, bytes, bytes, float, int, list[_Means], dict[int, tuple[_Model | None, int]]]
_decode = msgspec.msgpack.Decoder(_Track).decode


def encode(track: Track) -> bytes:
    means = [
        (m.step, m.capacity, m.base, m.end, m.total, m.count, _bytes(m.offsets, "<f4"))
        for m in track.means
    ]
    searches = {
        length: (search.model and _encode_model(search.model), search.due)
        for length, search in track.searches.items()
    }
    anchors = _bytes(track.places), _bytes(track.times)
    fields = float(track.day), *anchors, float(track.period), track.folded, means, searches
    return _HEADER + msgspec.msgpack.encode(fields)


def decode(data: bytes) -> Track:
    """Raises ValueError."""
    if not data.startswith(_HEADER):
        raise ValueError("the saved track is corrupt, or from a newer release")
    try:
        day, places, times, period, folded, means, searches = _decode(data[len(_HEADER) :])
    except msgspec.DecodeError as error:
        raise ValueError(f"the saved track is corrupt: {error}") from None
    if len(places) != len(times) or (period and not places):
        raise ValueError("the saved track is corrupt: its anchors are incomplete")
    return Track(
        day,
        array("d", np.frombuffer(places, "<f8").tolist()),
        array("d", np.frombuffer(times, "<f8").tolist()),
        period,
        folded,
        [Means(*each[:-1], np.frombuffer(each[-1], "<f4").astype(np.float32)) for each in means],
        {
            length: Search(_decode_model(model) if model else None, due)
            for length, (model, due) in searches.items()
        },
    )


def _encode_model(model: Model) -> _Model:
    arrays = model.moments, model.limits, model.weights, model.bounds
    numbers = [model.ratio, model.error, model.spread, model.bow, model.rise_error]
    return list(model.names), model.lags.tolist(), [*map(_bytes, arrays)], numbers


def _decode_model(stored: _Model) -> Model:
    names, lags, arrays, (ratio, error, spread, bow, rise_error) = stored
    count = len(names)
    shapes = (count + 1, count + 1), (3, count), (FEATURES,), (FEATURES,)
    moments, limits, weights, bounds = (
        np.frombuffer(data, "<f8").astype(np.float64).reshape(shape)
        for data, shape in zip(arrays, shapes, strict=True)
    )
    learned = moments, limits, weights, bounds, ratio, error, spread, bow, rise_error
    return Model(tuple(names), np.array(lags, np.intp).reshape(count), *learned)


def _bytes(numbers: Any, kind: str = "<f8") -> bytes:
    return np.asarray(numbers, kind).tobytes()
