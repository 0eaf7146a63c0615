"""Seeded devices that send the usual payloads for long stretches, and now and then do not."""

import json
import math
from datetime import UTC, datetime

from streamfill.settings.model import FieldSettings, StreamSettings

_AUTUMN = 1792888000.0  # shortly before the clocks go back in Europe


def _iso(seconds, spec="seconds"):
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec=spec)


def _line(count, t, v):
    value = "nan" if v is None else v
    return f"weather,site=a temp={value},errors={count // 50}u {round(t * 1e3) * 10**6}"


def _in_longer_laps(count):
    """It wraps, and then each time goes past where it last did."""
    for lap in (32, 60, 64, 100, 128):
        if count < lap:
            break
        count -= lap
    return count


def _spinning(count):
    """It looks like an angle, which often passes north, until one reading is too large."""
    return 400 if count == 211 else 97 * count % 360


# Each takes the count, the time and a value.
SHAPES = {
    "counter and time": lambda n, t, v: {"seq": n, "ts": round(t * 1e3), "v": v},
    "counter": lambda n, t, v: {"seq": n, "temp": v, "unit": "C", "ok": True},
    "byte counter": lambda n, t, v: {"seq": n % 256, "ts": round(t * 1e3), "temp": v},
    "growing counter": lambda n, t, v: {"seq": _in_longer_laps(n), "temp": v},
    "counter in tens": lambda n, t, v: {"seq": 10 * n, "ts": round(t, 3), "temp": v},
    "vague counter": lambda n, t, v: {"count": n, "temp": v},
    "whole seconds": lambda n, t, v: {"ts": round(t), "temp": v, "level": n // 40},
    "nested": lambda n, t, v: {"time": _iso(t, "milliseconds"), "a": {"temp": v, "hum": 40}},
    "no zone": lambda n, t, v: {"Time": _iso(t)[:19], "Power": v and round(v)},
    "by arrival": lambda n, t, v: {"t": v, "battery": 90},
    "keyed": lambda n, t, v: {"id": "a7", "seq": n, "ts": round(t * 1e3), "temp": v},
    "angle": lambda n, t, v: {"seq": n, "wind_dir": v and round(v * 30 + n) % (360 + n // 400)},
    "no angle after all": lambda n, t, v: {"seq": n, "wind_dir": _spinning(n), "temp": v},
    "flagged": lambda n, t, v: {"ts": round(t * 1e3), "v": v, "quality": 192 * (n % 600 != 170)},
    "action": lambda n, t, v: {"seq": n, "temp": v, "action": "" if n % 140 else "single"},
    "text": lambda n, t, v: {"seq": n, "state": "on" if n % 600 > 30 else "offline"},
    "bare number": lambda n, t, v: json.dumps(v),
    "line protocol": _line,
    "senml": lambda n, t, v: [{"bn": "d/", "bt": round(t, 3), "n": "temp", "v": v}],
}
SETTINGS = [
    *[StreamSettings()] * 4,
    StreamSettings(max_delay=600.0),
    StreamSettings(max_delay=600.0, lookahead=5, timezone="Europe/Berlin"),
    StreamSettings(content="events"),
    StreamSettings(envelope=True, period=1.0),
    StreamSettings(fields=dict.fromkeys(("v", "temp"), FieldSettings(max=24.9, missing=(20.0,)))),
    StreamSettings(sequence="seq", time="ts", key=("id",)),
]


def device(random, shape, messages, name=None):
    """The arrival, payload and flags of each message. With a name, it shares its topic."""
    period = random.choice([0.02, 0.1, 1.0, 1.0, 10.0])
    jitter = period * random.choice([0, 0, 0.02, 0.15, 3])
    loss, trouble = random.choice([0, 0.01, 0.03]), random.choice([0, 0.004, 0.02])
    repeats = random.choice([0, 0, 0.02])
    count, now, sent = 0, 0.0, []
    for _ in range(messages):
        count, now, flags = count + 1, now + period, {}
        value = round(20 + 5 * math.sin(count / 7) + random.gauss(0, 0.1), 1 + count // 300)
        fault = random.choice(_FAULTS) if random.random() < trouble else None
        if fault == "reboot":
            count = 0
        elif fault == "pause":
            now += period * random.choice([0.3, 7, 40.5])
        elif fault == "new rate":
            period *= random.choice([0.5, 2])
        elif fault in ("stored", "redelivered"):
            flags = {fault: True}
        value = {"null": None, "whole": 20, "text": "high", "huge": 1e300}.get(fault, value)
        if shape in ("no zone", "angle") and fault in ("text", "huge"):
            value = None
        payload = SHAPES[shape](count, _AUTUMN + now, value)
        if isinstance(payload, dict):
            payload |= {"device": name} if name else {}
            payload |= {"rssi": -70} if fault == "new field" else {}
        payload = {"garbage": b"\xff", "offline": "offline", "empty": ""}.get(fault, payload)
        arrival = now + random.uniform(0, jitter) + (1.5 * period if fault == "late" else 0)
        copies = 2 if fault == "repeat" or random.random() < repeats else 1
        if copies > 1 and not isinstance(payload, bytes):
            # One object, which a stream cannot tell from its newest sample's own payload.
            payload = (payload if isinstance(payload, str) else json.dumps(payload)).encode()
        if random.random() >= loss:
            sent += [(arrival, payload, flags)] * copies
    if jitter > period:  # bunched in transit, but in order
        times = sorted(arrival for arrival, _, _ in sent)
        return [(at, payload, flags) for at, (_, payload, flags) in zip(times, sent, strict=True)]
    return sent


_FAULTS = (
    *("reboot", "pause", "new rate", "late", "repeat", "stored", "redelivered", "new field"),
    *("null", "whole", "text", "huge", "garbage", "offline", "empty"),
)
