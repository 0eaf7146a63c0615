"""Find the columns whose names say that they tell a log's devices apart."""

import re
from collections import Counter

from msgspec.structs import replace

from streamfill.files.log import Values
from streamfill.settings.model import FieldSettings, StreamSettings
from streamfill.streams.detect import names
from streamfill.streams.detect.devices import Keys
from streamfill.streams.detect.roles import Roles

_MOST_DEVICES_NAMED_AS_READINGS = 16
# An export in long form may give a whole series before the next, and so only one in its opening.
_NAMES_A_SERIES = re.compile(
    "entity_id|statistic_id|_field|parameter|variable|series", re.IGNORECASE
)


def with_readings(rows: list[Values], shape: Roles, settings: StreamSettings) -> StreamSettings:
    """A column "sensor" with many different whole numbers holds readings, and names no device."""
    fields = dict(settings.fields)
    for name in shape.key if settings.key is None else ():
        seen = Counter(v[name] for v in rows if type(v.get(name)) is int)
        uneven = seen and min(seen.values()) < max(seen.values()) / 4
        many = len(seen) > _MOST_DEVICES_NAMED_AS_READINGS
        if names.may_measure(name) and many and uneven:
            fields.setdefault(name, FieldSettings(kind="gauge"))
    return replace(settings, fields=fields)


def named_key(rows: list[Values], shape: Roles, settings: StreamSettings) -> tuple[str, ...]:
    if settings.key is not None:
        return settings.key
    keys, used = Keys(), dict[str, None]()
    for values in rows:
        keys.of(values, shape, settings)
        used |= dict.fromkeys(keys.fields)
    for name in filter(_NAMES_A_SERIES.fullmatch, rows[0] if rows else ()):
        used |= {name: None} if type(rows[0][name]) is str else {}
    ids = (name for name in used if names.words(name) == "id")
    of_rows = {n for n in ids if len({str(v.get(n)) for v in rows}) >= 0.9 * len(rows)}
    return tuple(name for name in used if name not in of_rows)
