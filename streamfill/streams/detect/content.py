"""Decide whether a stream carries measurements, and say why.

A measurement samples a quantity that exists between its messages, so a lost one can be estimated.
An event, a command or an announcement exists only in its message. The evidence for the first is a
number that has varied or is named as a physical quantity. Against it stand fields and topics that
speak of actions. A topic's name is mostly a hint that behaviour overrules. That of a command is
not: setpoints sent on a timer behave just like measurements, and must still never be invented.
"""

from collections.abc import Mapping
from enum import Enum
from functools import lru_cache
from typing import Any, NamedTuple

from msgspec import Struct

from streamfill.settings.model import StreamSettings
from streamfill.streams.detect import names
from streamfill.streams.detect.roles import Roles
from streamfill.streams.fields.fields import Fields
from streamfill.streams.fields.series import Series
from streamfill.streams.fields.text import fingerprint
from streamfill.streams.timing.timeline import Timeline

_MEMORY = 32  # readings
_STANDING = 12
_MOSTLY_EVENTS = 0.25


class Content(Enum):
    MEASUREMENTS = "measurements"
    EVENTS = "events"
    COMMANDS = "commands"
    DISCOVERY = "discovery"
    UNPROVEN = "unproven"  # nothing speaks for a measurement, yet


class Verdict(NamedTuple):
    content: Content
    why: str

    @property
    def is_measurement(self) -> bool:
        return self.content is Content.MEASUREMENTS


class Evidence(Struct, gc=False):
    """Holds what a stream's readings have said of themselves, beyond their numbers."""

    seen: int = 0
    event_share: float = 0.0  # of recent readings, those that told of an event
    event_field: str = ""  # the last that did
    event_value: str = ""
    event_run: int = 0  # readings in a row with that value
    command_field: str = ""
    discovery: bool = False
    paused: bool = False  # the last reading said that the device goes offline or stops
    pauses: int = 0

    def extend(self, values: Mapping[str, Any], roles: Roles, readings: int) -> bool:
        """Learn from so many readings in a row with these texts. True if they tell of an event."""
        self.discovery |= roles.discovery
        paused = _announces_a_pause(values, roles)
        self.paused, self.pauses = paused, self.pauses + (paused and not self.paused)
        if not (roles.actions or self.event_share):
            self.seen += readings
            return False
        acting = next((name for name in roles.actions if _acts(name, values[name])), "")
        value = fingerprint(values[acting]) if acting else ""
        for _ in range(readings):
            self.seen += 1
            self.event_share += (bool(acting) - self.event_share) / min(self.seen, _MEMORY)
        if not acting:
            self.event_run = 0
            return False
        self.event_run = readings + (self.event_run if value == self.event_value else -1)
        self.event_field, self.event_value = acting, value
        self.command_field = acting if names.is_command(acting) else self.command_field
        return not self.event_stands

    @property
    def event_stands(self) -> bool:
        """The same "event" for so long may be a state, as a thermostat's action is."""
        return self.event_run >= _STANDING and not self.command_field


def judge(
    topic: str, evidence: Evidence, fields: Fields, timeline: Timeline, settings: StreamSettings
) -> Verdict:
    if settings.content == "events":
        return Verdict(Content.EVENTS, 'content is set to "events"')
    if settings.declares_measurements:
        return Verdict(Content.MEASUREMENTS, "its settings declare it measurements")
    steady = timeline.period.regular or (bool(timeline.time) and timeline.pace.is_even)
    quantities = _quantities(fields)
    if verdict := _against(topic, evidence, quantities, steady=steady):
        return verdict
    if not quantities:
        return _without_a_quantity(fields)
    if timeline.counts_unevenly:
        return Verdict(Content.EVENTS, "its timestamps are uneven, as when sent on change")
    if (level := names.event_level(topic)) and not _overrules(quantities, steady=steady):
        return Verdict(Content.EVENTS, f"its topic says {level}, and nothing shows otherwise")
    name, series = quantities[0]
    how = "varies" if series.has_varied else "is a quantity at rest"
    return Verdict(Content.MEASUREMENTS, f"{fields.alias or name} {how}")


@lru_cache(maxsize=1024)
def of_topic(topic: str) -> Verdict | None:
    """What a topic's name alone settles."""
    if level := names.command_level(topic):
        return Verdict(Content.COMMANDS, f"its topic says {level}, so these are commands")
    if names.is_discovery_topic(topic):
        return DISCOVERY
    return None


DISCOVERY = Verdict(Content.DISCOVERY, "it describes a device, for discovery")


def _against(
    topic: str, evidence: Evidence, quantities: list[tuple[str, Series]], *, steady: bool
) -> Verdict | None:
    if evidence.discovery:
        return DISCOVERY
    if verdict := of_topic(topic):
        return verdict
    if evidence.event_stands and steady and any(s.physical and s.is_smooth for _, s in quantities):
        return None
    # A sensor with a period may also have a button. Only the gaps beside a press stay open then.
    if evidence.event_field and (evidence.event_share >= _MOSTLY_EVENTS or not steady):
        if evidence.command_field:
            return Verdict(Content.COMMANDS, f"its field {evidence.command_field} gives commands")
        return Verdict(Content.EVENTS, f"its field {evidence.event_field} tells of events")
    return None


def _quantities(fields: Fields) -> list[tuple[str, Series]]:
    """The numbers that speak for a measurement, those that have varied if any has."""
    texts = [text for name, text in fields.texts.items() if not text.only_labels(name)]
    numbers = {name: series for name, series in fields.numbers.items() if series.could_measure}
    has_states = len(numbers) < len(fields.numbers)
    numbers = _own_numbers(numbers, says_more=bool(texts) or has_states)
    if varied := [(name, series) for name, series in numbers.items() if series.has_varied]:
        return varied
    return _idle(numbers, has_free_text=any(text.kind != "state" for text in texts))


def _own_numbers(numbers: dict[str, Series], *, says_more: bool) -> dict[str, Series]:
    """Without those that merely come with whatever else the message says.

    A battery level or a signal strength counts only on its own. Beside a text or a state, a whole
    number that counts up or takes a few values more likely numbers that than measures anything.
    """
    own = {name: series for name, series in numbers.items() if not names.is_incidental(name)}
    if says_more:
        return {name: s for name, s in own.items() if names.is_generic(name) or not s.enumerates}
    return own or {name: s for name, s in numbers.items() if names.is_housekeeping(name)}


def _idle(numbers: dict[str, Series], *, has_free_text: bool) -> list[tuple[str, Series]]:
    """The constants that are the readings of something at rest."""
    physical = [(name, series) for name, series in numbers.items() if series.physical]
    if has_free_text:  # as a product's name: one size beside it describes a thing that was counted
        return (
            physical if len(physical) > 1 or any(s.format.highest == 0 for _, s in physical) else []
        )
    return physical or [
        (name, series) for name, series in numbers.items() if series.format.decimals
    ]


def _without_a_quantity(fields: Fields) -> Verdict:
    if fields.arrays and not fields.numbers:
        hint = f'if {fields.arrays[0]} holds consecutive samples, set its kind = "block"'
        return Verdict(Content.UNPROVEN, f"no field can be estimated; {hint}")
    return Verdict(Content.UNPROVEN, "it has only text, states and numbers that measure nothing")


def _overrules(quantities: list[tuple[str, Series]], *, steady: bool) -> bool:
    """The numbers that come with events are unrelated to one another. Samples are not."""
    varied = [series for _, series in quantities if series.has_varied]
    return any(series.is_smooth or (steady and series.physical) for series in varied)


def _acts(name: str, value: object) -> bool:
    if isinstance(value, str):
        return names.is_an_action(name, value)
    if type(value) is int:  # a code, as of a key or a scene
        return value != 0
    return value is True


def _announces_a_pause(values: Mapping[str, Any], roles: Roles) -> bool:
    for value in values.values():
        if type(value) is str and len(value) < 20 and value.lower() in names.PAUSE_WORDS:
            return True
    return bool(roles.presence) and any(values[name] is False for name in roles.presence)
