"""What the survey has found."""

import re
from collections.abc import Mapping
from datetime import date, timedelta

from msgspec import Struct

from streamfill.files.log import Values
from streamfill.files.survey import places
from streamfill.files.survey.followers import Follower, Instant
from streamfill.settings.model import StreamSettings

_DAY = timedelta(days=1)
_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")


class Layout(Struct, frozen=True):
    settings: StreamSettings  # the user's, with what the names would not have shown pinned
    time: str | None
    sequence: str | None
    key: tuple[str, ...]
    devices: int
    newest_first: bool
    period_s: float | None  # the mean in the opening rows, where nothing was lost
    numbering: frozenset[str]  # columns of row numbers, which a lost row never had
    followers: Mapping[str, Follower]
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
        return places.device(values, self.key)

    def time_ns(self, values: Values, near_ns: int = 0) -> int | None:
        """`near_ns` settles a repeated hour."""
        return places.timer(self.time, self.settings, near_ns)(values) if self.time else None

    def in_the_calendar(self, time: str, before: Values) -> str:
        """Months differ in length. A row lost among monthly ones is on its neighbour's day."""
        like = before.get(self.time or "")
        is_monthly = (self.period_s or 0) >= 29 * _DAY.total_seconds()
        if not (is_monthly and isinstance(like, str) and _DATE.match(like) and _DATE.match(time)):
            return time
        near, old = date.fromisoformat(time[:10]), date.fromisoformat(like[:10])
        days = (near + offset * _DAY for offset in (0, -1, 1, -2, 2, -3, 3))
        ends_a_month = (old + _DAY).day == 1
        alike = (d for d in days if ((d + _DAY).day == 1 if ends_a_month else d.day == old.day))
        return next((day.isoformat() + like[10:] for day in alike), time)

    def following(self, time: str, before: Values) -> dict[str, str]:
        """What the followers say in a row that was lost at this time, after the row `before`."""
        if not self.followers:
            return {}
        name = self.time or ""
        lost_ns, before_ns = self.time_ns({name: time}), self.time_ns(before)
        if lost_ns is None or before_ns is None:
            return {}
        instants = Instant(lost_ns, time), Instant(before_ns, before[name])
        present = (name for name in self.followers if before.get(name) is not None)
        said = {name: self.followers[name].at(*instants, before[name]) for name in present}
        return {name: text for name, text in said.items() if text is not None}
