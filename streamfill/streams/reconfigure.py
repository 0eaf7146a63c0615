"""Give a live topic new settings, and keep what it has learned wherever that still holds."""

from streamfill.relay.messages import Turn
from streamfill.settings.model import FieldSettings, StreamSettings
from streamfill.streams.fields.fields import Fields
from streamfill.streams.fields.series import Series
from streamfill.streams.topic import Topic

_PLACING = ("format", "key", "sequence", "time", "period", "timezone")
_ESTIMATING = ("method", "n", "lookahead", "max_gap")


def reconfigure(topic: Topic, settings: StreamSettings, turn: Turn) -> None:
    old = topic.settings
    changed = {
        name for name in (*_PLACING, *_ESTIMATING) if getattr(old, name) != getattr(settings, name)
    }
    topic.flush(turn)
    if changed.intersection(_PLACING):
        topic.close(turn)
        topic.streams = {}
    for stream in topic.streams.values():
        fields = stream.hold.fields
        for name in (*old.fields, *settings.fields):
            if old.fields.get(name) != settings.fields.get(name):
                _apply_rules(fields, name, settings.fields.get(name, FieldSettings()))
        for series in fields.numbers.values() if changed else ():
            _unlearn(series)
    topic.settings = settings
    topic.due = topic.next_due()


def _apply_rules(fields: Fields, name: str, rules: FieldSettings) -> None:
    """A field carries on only if its kind is the same and no reading so far breaks the rules."""
    fields.texts.pop(name, None)
    if (series := fields.numbers.pop(name, None)) and series.rules.kind == rules.kind:
        extremes, series.rules = (series.lowest, series.highest), rules
        within = not any(map(rules.excludes, extremes))
        if within and not any(extremes[0] <= value <= extremes[1] for value in rules.missing):
            fields.numbers[name] = series


def _unlearn(series: Series) -> None:
    """Start a new engine from the last reading, so that a gap right after it is still filled."""
    series.channel = None
    del series.unfed[:]
    if series.last is None or series.open:
        series.last, series.open = None, 0
    else:
        series.unfed.append(series.last)
