"""Take a message by its stream's plan. Nearly every message comes this way, so each call counts."""

from typing import TYPE_CHECKING, Any

from streamfill.formats import jsontext, timestamps
from streamfill.formats.reading import Format, Unreadable
from streamfill.formats.timestamps import SECOND
from streamfill.relay.messages import Moment
from streamfill.streams import decoding
from streamfill.streams.plan import runs
from streamfill.streams.plan.plan import Plan, Planned

if TYPE_CHECKING:
    from streamfill.streams.topic import Topic

# A number's unit goes by its size. No run is long enough to take it from here into the next unit.
_CLEAR_OF_THE_LIMIT_NS = 6 * 10**18


def take(
    topic: "Topic", number: int, payload: bytes, moment: Moment, rows: Format | None
) -> Plan | None:
    """Add a message to a plan's run, and give that plan. None, with nothing done, if none fits."""
    plan: Plan | None = topic._newest_plan
    try:
        if plan and plan.is_flat_json and len(topic._plans) == 1:
            values = jsontext.decode_strictly(payload)
        else:
            plan, values = _look_up(topic, payload, rows)
    except (Unreadable, ValueError, RecursionError):
        return None
    if plan is None or len(payload) > plan.longest or not _has_the_shape(plan, values):
        return None
    if not (plan.run or runs.begin(plan, topic)) or moment.now >= plan.due:
        return None
    count = plan.count + plan.step
    if plan.sequence and ((found := values[plan.sequence]) != count or type(found) is not int):
        return None
    time_ns: int | None
    if not plan.time:
        time_ns = int(moment.now * SECOND)
    elif type(stamp := values[plan.time]) is int and plan.tick_ns:
        time_ns = stamp * plan.tick_ns
    else:
        time_ns = _time_of(plan, stamp, topic)
    if time_ns is None or not plan.soonest_ns <= time_ns - plan.time_ns <= plan.latest_ns:
        return None
    plan.count, plan.time_ns = count, time_ns
    plan.room -= 1
    plan.run.append(Planned(number, payload, values, moment, time_ns))
    return plan


def _look_up(topic: "Topic", payload: bytes, rows: Format | None) -> tuple[Plan | None, Any]:
    """The plan for the payload's device, and its values. Raises Unreadable."""
    format, (reading, *others) = decoding.decode(topic, payload, rows)
    key = reading.key + topic.keys.spell(reading.values) if topic.keys.fields else reading.key
    plan = topic._plans.get(f"{format.name} {key}")
    if plan is None or others or reading.alone or reading.unsigned != plan.unsigned:
        return None, None
    return plan, reading.values


def _has_the_shape(plan: Plan, values: Any) -> bool:
    if type(values) is not dict or tuple(values) != plan.names:
        return False
    for name, least, greatest in plan.numbers:
        value = values[name]
        if (type(value) is not float and type(value) is not int) or not least <= value <= greatest:
            return False
    for name, constant in plan.constants:
        if (value := values[name]) != constant or type(value) is not type(constant):
            return False
    if plan.sentinels or plan.not_dates:
        return _has_no_surprise(plan, values)
    return True


def _has_no_surprise(plan: Plan, values: dict[str, Any]) -> bool:
    is_missing = any(values[name] in sentinels for name, sentinels in plan.sentinels)
    return not (is_missing or any(timestamps.is_date(values[name]) for name in plan.not_dates))


def _time_of(plan: Plan, value: object, topic: "Topic") -> int | None:
    """The timestamp's place on the timeline, unless the timeline has something to learn from it."""
    timeline = plan.stream.timeline
    period, shift_ns = timeline.period, timeline.shift_ns
    near_ns = plan.time_ns + int(period.period_ns) - shift_ns if type(value) is str else 0
    stamp = timestamps.parse(value, plan.unit_ns, topic.settings.timezone, near_ns)
    if stamp is None or stamp.resolution_ns < period.resolution_ns:
        return None
    if type(value) is int and not shift_ns and 0 < stamp.ns < _CLEAR_OF_THE_LIMIT_NS:
        plan.tick_ns = stamp.resolution_ns
    return stamp.ns + shift_ns
