"""Make a plan from the reading that a stream has just taken, if the detectors have come to rest."""

from typing import TYPE_CHECKING, Any

from streamfill.formats import detect, jsontext, timestamps
from streamfill.settings.model import StreamSettings
from streamfill.streams.call import Intake
from streamfill.streams.detect import sentinels
from streamfill.streams.detect.clocks import Clock
from streamfill.streams.detect.roles import NONE
from streamfill.streams.fields.series import Series
from streamfill.streams.plan.plan import Plan
from streamfill.streams.releasing import KEPT_BYTES
from streamfill.streams.sample import Sample
from streamfill.streams.stream import Stream

if TYPE_CHECKING:
    from streamfill.streams.topic import Topic

_TRY_EVERY = 8  # readings; so a stream whose plans all fail wastes little on making them
_SCALARS = (str, bool, int, type(None))


def is_worth_trying(stream: Stream, former: Plan | None) -> bool:
    return bool(former and former.has_served) or stream.evidence.seen % _TRY_EVERY == 0


def make(topic: "Topic", name: str, intake: Intake, clock: Clock) -> Plan | None:
    """The plan for a stream that has just taken this reading, which had this clock."""
    stream, settings = topic.streams[name], topic.settings
    reading, roles, payload = intake.reading, intake.roles, intake.message.payload
    if (sample := stream.head) is None or not _is_plain(stream, sample, intake):
        return None
    if not (_has_settled(topic, stream, intake) and _keeps_clock(stream, intake, clock, settings)):
        return None
    if (constants := _constants(intake, sample, clock)) is None:
        return None
    series = [(field, stream.fields.numbers[field]) for field in sample.numbers]
    is_json = stream.format == detect.JSON.name
    return Plan(
        name=name,
        stream=stream,
        roles=roles,
        key_fields=intake.key_fields,
        is_flat_json=is_json and jsontext.decode(payload) == reading.values,
        longest=min(2 * len(payload) + 32, KEPT_BYTES),
        names=tuple(reading.values),
        unsigned=reading.unsigned,
        numbers=tuple((field, *_bounds(each)) for field, each in series),
        sentinels=tuple((field, s.rules.missing) for field, s in series if s.rules.missing),
        constants=constants,
        not_dates=() if clock.time or settings.time else roles.maybe_time,
        gists=sample.texts,
        sequence=clock.sequence,
        trial=stream.clocks.trials[clock.sequence] if clock.sequence and clock.vague else None,
        time=clock.time,
        watch=stream.clocks.watches[clock.time] if clock.time and not settings.time else None,
        unit_ns=timestamps.unit_from_name(clock.time or ""),
    )


def _bounds(series: Series) -> tuple[float, float]:
    """Within these a number is no missing value or sentinel, and leaves an angle an angle."""
    if series.hint == "angle" and not series.rules.kind:
        return series.lowest, series.highest
    least, greatest = sentinels.free_range(series.lowest, series.highest)
    rules = series.rules
    least = least if rules.min is None else max(least, rules.min)
    return least, greatest if rules.max is None else min(greatest, rules.max)


def _is_plain(stream: Stream, sample: Sample, intake: Intake) -> bool:
    """The reading was a whole message, is now the newest sample, and lacks no number."""
    reading = intake.reading
    is_an_item = reading.alone or reading.envelope or reading.tag or reading.group is not None
    if is_an_item or sample.payload is not intake.message.payload:
        return False
    if any(series.rules.kind == "block" for series in stream.fields.numbers.values()):
        return False
    return all(
        type(number) is float and type(reading.values[field]) in (int, float)
        for field, number in sample.numbers.items()
    )


def _has_settled(topic: "Topic", stream: Stream, intake: Intake) -> bool:
    """No more readings like this one can change what is thought of its device."""
    roles, keys, settings = intake.roles, topic.keys, topic.settings
    if stream.format == detect.NUMBER.name and settings.envelope:
        return False
    if stream.clocks.is_young or stream.evidence.paused or stream.misfits:
        return False
    if settings.key is not None:
        return True
    may_take_turns = bool(roles.maybe_key) and stream.turns.is_watching
    may_become_a_key = any(field in stream.fields.numbers for field in (*roles.key, *keys.learned))
    return not (may_take_turns or may_become_a_key or keys.first_ids)


def _constants(intake: Intake, sample: Sample, clock: Clock) -> tuple[tuple[str, Any], ...] | None:
    """All but the clock and the readings. None if equal values could be told apart."""
    roles = intake.roles
    telling = {*roles.actions, *(flag.name for flag in roles.flags)}
    free = {clock.sequence, clock.time, *sample.numbers} - telling
    constants = tuple(item for item in intake.reading.values.items() if item[0] not in free)
    is_read = {*sample.numbers, *sample.texts}
    if any(flag.name not in is_read for flag in roles.flags):  # it says that a value is bad
        return None
    return constants if all(type(value) in _SCALARS for _, value in constants) else None


def _keeps_clock(stream: Stream, intake: Intake, clock: Clock, settings: StreamSettings) -> bool:
    """The stream runs on this clock, and no other field is in the running."""
    roles, timeline, finder = intake.roles, stream.timeline, stream.clocks
    if (clock.sequence, clock.time) != (timeline.sequence, timeline.time):
        return False
    values = intake.reading.values
    if clock.sequence and clock.sequence not in values:  # it is left out when it is 0
        return False
    if not (clock.time or settings.time):
        if any(field in values for field in (*roles.time, *finder.watches)):
            return False
    elif not clock.time and settings.time != NONE:
        return False
    if settings.sequence:
        return settings.sequence in (clock.sequence, NONE) and not clock.vague
    candidates = [field for field in roles.sequence if field != NONE]
    if clock.vague:
        return not candidates and roles.maybe_sequence[:1] == (clock.sequence,)
    if clock.sequence:
        return candidates[:1] == [clock.sequence]
    on_trial = roles.maybe_sequence or any(trial.passed for trial in finder.trials.values())
    return not (candidates or on_trial)
