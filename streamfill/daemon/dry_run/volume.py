"""How much each topic carried while the dry run listened, and what that would cost."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from streamfill.relay.messages import Message

DAY_S = 86400
# A message goes to the write-ahead log, to SQLite's log, and then into the file.
_WRITES = 3
_WRITTEN_BYTES = 210  # beyond those, for a message that arrives alone; see the benchmark `disk`
_PICTURES = (b"\xff\xd8\xff", b"\x89PNG", b"GIF8", b"RIFF", b"/9j/", b"iVBORw0KGg", b"data:image")
_LARGE_BYTES = 2**14


@dataclass
class Volume:
    """One topic's traffic. Messages that the broker had stored are not counted as live ones."""

    messages: int = 0
    bytes: int = 0
    retained_bytes: int | None = None  # of its last retained message
    has_pictures: bool = False

    @property
    def written_bytes(self) -> int:
        return _WRITES * self.bytes + _WRITTEN_BYTES * self.messages

    def add(self, message: Message) -> None:
        size = len(message.payload)
        if not message.stored:
            self.messages += 1
            self.bytes += size + len(message.topic)
        if message.retain:
            self.retained_bytes = size or None
        self.has_pictures |= _is_a_picture(message.payload)


def measure(messages: Iterable[Message]) -> dict[str, Volume]:
    volumes: dict[str, Volume] = defaultdict(Volume)
    for message in messages:
        volumes[message.topic].add(message)
    return dict(volumes)


def spell_size(size: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB"):
        if size < 999.5 or unit == "GB":
            break
        size /= 1000
    return f"{size:.{int(size < 9.95 and unit != 'bytes')}f} {unit}"


def _is_a_picture(payload: bytes) -> bool:
    """Whether it is a picture, or another large binary payload such as a firmware image."""
    return payload.startswith(_PICTURES) or (len(payload) > _LARGE_BYTES and b"\0" in payload)
