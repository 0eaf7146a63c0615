"""What each of a topic's streams expects, and which of those a payload is for."""

from typing import Any

from streamfill.formats.base import Format, Reading, Unreadable
from streamfill.settings.model import StreamSettings
from streamfill.streams import decoding
from streamfill.streams.context import Context
from streamfill.streams.decoding import Decoded
from streamfill.streams.detect.clocks import Clock
from streamfill.streams.detect.devices import Keys
from streamfill.streams.fastpath.expectation import Expectation
from streamfill.streams.fastpath.shape import shape_of
from streamfill.streams.stream import Stream

_TRY_EVERY = 8  # readings; so a stream whose shapes never serve wastes little on making them


class Expectations(dict[str, Expectation]):
    """By the name of the stream."""

    __slots__ = ()

    def for_payload(
        self, payload: bytes, keys: Keys, settings: StreamSettings
    ) -> tuple[Expectation | None, Any]:
        """The expectation of a payload's device, if there is one, and the payload's values."""
        try:
            if len(self) == 1:
                [only] = self.values()
                if only.shape.flat_decoder:
                    return only, only.shape.flat_decoder(payload)
            format, (reading, *others) = decoding.decode(payload, settings)
        except (Unreadable, ValueError, RecursionError):
            return None, None
        return None if others else self.for_reading(format, reading, keys), reading.values

    def for_reading(self, format: Format, reading: Reading, keys: Keys) -> Expectation | None:
        key = reading.key + keys.spell(reading.values) if keys.fields else reading.key
        found = self.get(decoding.stream_name(format, key))
        if found is None or reading.alone or reading.unsigned != found.shape.unsigned:
            return None
        return found

    def follow(
        self, stream: Stream, decoded: Decoded, clock: Clock, keys: Keys, context: Context
    ) -> None:
        """Expect readings like the one just taken, if the detectors have come to rest."""
        name, former = decoded.stream, self.get(decoded.stream)
        is_worth_trying = stream.evidence.seen % _TRY_EVERY == 0
        if former:
            is_worth_trying |= former.has_served
            former.follow(decoded, clock)
            is_worth_trying &= not former.applies
        if not is_worth_trying or _may_find_a_key(stream, decoded, keys, context.settings):
            return
        format = context.shared.format_named(stream.format)
        if shape := shape_of(decoded, clock, stream, format, context.settings):
            self[name] = Expectation(name, stream, shape, format.carries_mark)
            self[name].follow(decoded, clock)


def _may_find_a_key(stream: Stream, decoded: Decoded, keys: Keys, settings: StreamSettings) -> bool:
    """Whether more readings like this one could change what is thought of its device."""
    if settings.key is not None:
        return False
    if keys.first_ids or (decoded.roles.maybe_key and stream.round_robin.is_watching):
        return True
    return any(name in stream.fields.numbers for name in (*decoded.roles.key, *keys.learned))
