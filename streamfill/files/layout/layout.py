"""What has been inferred of a log."""

from collections.abc import Mapping

from msgspec import Struct

from streamfill.files.log import Values
from streamfill.settings.model import StreamSettings
from streamfill.streams.detect import recording, roles
from streamfill.streams.detect.derived import Instant, Point, Rule


class Layout(Struct, frozen=True):
    settings: StreamSettings  # the user's, with what the names would not have shown pinned
    time: str | None
    sequence: str | None
    key: tuple[str, ...]
    devices: int
    newest_first: bool
    period_s: float | None  # the mean in the opening rows, where nothing was lost
    numbering: frozenset[str]  # columns of row numbers, which a lost row never had
    derived: Mapping[str, Rule]  # columns that follow from the time
    unread: frozenset[str]  # both of those, which the streams are not shown
    zone: str | None  # the user's. Without one, the streams are told that times are in UTC
    is_on_the_wall: bool  # its times are dates without a zone, which summer time may shift

    @property
    def has_clock(self) -> bool:
        return bool(self.time or self.sequence)

    def is_sample(self, values: Values) -> bool:
        """A row that lacks the file's clock, as one of totals does, has no place among them."""
        if self.time and values.get(self.time) is not None:
            return True
        return values.get(self.sequence) is not None if self.sequence else not self.time

    def holds_readings(self, name: str) -> bool:
        rules = self.settings.fields.get(name)
        is_a_label = rules is not None and rules.kind == "label"
        return not (is_a_label or name in (self.time, self.sequence, *self.key, *self.unread))

    def device(self, values: Values) -> tuple[str, ...]:
        return recording.device_of(values, self.key)

    def time_ns(self, values: Values, near_ns: int = 0) -> int | None:
        """`near_ns` settles a repeated hour."""
        stamp = roles.stamp_of(values, self.time, self.settings, near_ns) if self.time else None
        return stamp.ns if stamp else None

    def following(self, time: str, before: Values) -> dict[str, str]:
        """What the derived columns say in a row lost at this time, after the row `before`."""
        if not self.derived:
            return {}
        name = self.time or ""
        lost_ns, before_ns = self.time_ns({name: time}), self.time_ns(before)
        if lost_ns is None or before_ns is None:
            return {}
        lost, earlier = Instant(lost_ns, time), Instant(before_ns, before[name])
        said = {
            name: rule.at(lost, Point(earlier, before[name]))
            for name, rule in self.derived.items()
            if before.get(name) is not None
        }
        return {name: text for name, text in said.items() if text is not None}
