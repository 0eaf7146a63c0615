"""Give a live topic new settings, and keep what it has learned wherever that still holds."""

from streamfill.settings.model import StreamSettings
from streamfill.streams.messages import Turn
from streamfill.streams.series import Series
from streamfill.streams.topic import Topic

_PLACING = ("format", "key", "sequence", "time", "period", "timezone")
_ESTIMATING = ("method", "n", "lookahead", "max_gap")


def reconfigure(topic: Topic, settings: StreamSettings, turn: Turn) -> None:
    old = topic.settings
    changed = {
        name for name in (*_PLACING, *_ESTIMATING) if getattr(old, name) != getattr(settings, name)
    }
    topic.flush(turn)
    if changed.intersection(_PLACING) or old.fields != settings.fields:
        topic.close(turn)
        topic.streams = {}
    elif changed:
        for stream in topic.streams.values():
            stream.hold.trail.clear()
            for series in stream.hold.fields.numbers.values():
                _unlearn(series)
    topic.settings = settings
    topic.due = topic.next_due()


def _unlearn(series: Series) -> None:
    """Start a new engine from the last reading, so that a gap right after it is still filled."""
    series.channel = None
    del series.unfed[:]
    if series.last is None or series.open:
        series.last, series.open = None, 0
    else:
        series.unfed.append(series.last)
