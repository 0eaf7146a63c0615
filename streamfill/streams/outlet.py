"""A topic's way out. Each real message leaves once, when the last claim on it is let go."""

from collections.abc import Iterable

from msgspec import Struct

from streamfill.formats import detect, timestamps
from streamfill.formats.reading import Edit, Format
from streamfill.relay.messages import Kind, Message, Output, Turn
from streamfill.settings.model import StreamSettings
from streamfill.streams import edits
from streamfill.streams.sample import Slot
from streamfill.streams.stream import Stream


class Parcel(Struct):
    message: Message
    wall: float
    format: str = ""
    claims: int = 0  # the slots and riders that stand for it
    edits: dict[int, Edit] = {}

    @property
    def weight(self) -> int:
        """About the bytes of memory that holding it takes, decoded values included."""
        return 512 + 4 * len(self.message.payload) + len(self.message.properties)


class Outlet(Struct):
    topic: str
    parcels: dict[int, Parcel] = {}
    received: int = 0  # also numbers the parcels
    held_bytes: int = 0
    retained: bool = False  # a retained message has been seen

    def wrap(self, message: Message, wall: float) -> Parcel:
        """The new parcel's number is `received`."""
        self.received += 1
        self.parcels[self.received] = parcel = Parcel(message, wall)
        self.held_bytes += parcel.weight
        if message.retain:
            self.retained = True
        return parcel

    def remove(self, number: int) -> Message:
        parcel = self.parcels.pop(number)
        self.held_bytes -= parcel.weight
        return parcel.message

    def send(self, number: int, settings: StreamSettings, turn: Turn) -> None:
        parcel = self.parcels[number]
        payload = parcel.message.payload
        if parcel.edits:
            payload = _format(parcel.format, turn).patch(payload, parcel.edits)
        elif settings.envelope and parcel.format == detect.NUMBER.name:
            payload = detect.NUMBER.envelop(payload, timestamps.rfc3339(parcel.wall))
        message = self.remove(number)
        retain = self.retained if message.retain is None else message.retain
        turn.outputs.append(Output(Kind.REAL, self.topic, payload, retain, message.properties))
        turn.counts["forwarded"] += 1

    def release(self, stream: Stream, slot: Slot, settings: StreamSettings, turn: Turn) -> None:
        sample = slot.sample
        if slot.estimates:
            self._use_estimates(stream, slot, settings, turn)
        if slot.lost is None and slot.sent < 0:
            for number in (sample.parcel, *sample.riders):
                if number is not None:
                    self.parcels[number].claims -= 1
                    if not self.parcels[number].claims:
                        self.send(number, settings, turn)

    def _use_estimates(
        self, stream: Stream, slot: Slot, settings: StreamSettings, turn: Turn
    ) -> None:
        sample, fields = slot.sample, stream.hold.fields
        format = _format(stream.format, turn)
        bare = format is detect.NUMBER
        if slot.lost:
            kind = Kind.REBUILT
            payload = edits.rebuilt(slot, slot.lost, fields, format, settings.timezone)
            stream.hold.tally.rebuilt += payload is not None and slot.sent <= 0
        else:
            kind, edit = Kind.REFILLED, edits.filling(slot, fields, sample.wall if bare else None)
            if sample.parcel in self.parcels:
                self.parcels[sample.parcel].edits[sample.index] = edit
                return
            payload = format.patch(sample.payload, {sample.payload_index: edit})
        if payload is not None:
            kind = Kind.ASIDE if bare and not settings.envelope else kind
            turn.outputs.append(Output(kind, self.topic, payload))
            turn.counts["estimates"] += 1


def interleaved(released: Iterable[tuple[Stream, Slot]]) -> list[tuple[Stream, Slot]]:
    """The slots of several streams in the order of their messages, each stream's order kept."""
    ranked, reached = [], dict[int, float]()
    for stream, slot in released:
        rank = (slot.sample.parcel or 0) + (0.5 if slot.lost else 0)
        reached[id(stream)] = rank = max(rank, reached.get(id(stream), 0))
        ranked.append((rank, stream, slot))
    return [(stream, slot) for _, stream, slot in sorted(ranked, key=lambda entry: entry[0])]


def _format(name: str, turn: Turn) -> Format:
    return turn.format or detect.FORMATS[name]
