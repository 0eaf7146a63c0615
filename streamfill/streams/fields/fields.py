"""A stream's fields: each value of a reading goes to its field's series or text."""

import math
from collections.abc import Container, Sequence

import numpy as np
from msgspec import Struct, field
from msgspec.structs import replace

from streamfill.engine.context.directory import Directory
from streamfill.engine.context.readings import Name, Readings
from streamfill.engine.packed import Doubles
from streamfill.formats.base import MAX_FIELDS, Unreadable
from streamfill.settings.model import FieldSettings, StreamSettings
from streamfill.streams.decoding import Decoded
from streamfill.streams.detect import arrays, names, quality, sentinels
from streamfill.streams.fields import sorting
from streamfill.streams.fields.dial import Dial
from streamfill.streams.fields.filling import Filling, skip
from streamfill.streams.fields.outliers import Suspect
from streamfill.streams.fields.series import Series
from streamfill.streams.fields.sorting import NO_RULES, NUMERIC, as_number
from streamfill.streams.fields.text import Text, fingerprint
from streamfill.streams.records import NO_COLUMNS, Batch, Columns, Estimate, Sample, Value

TRACE = 96  # samples kept for display
_FEED_EVERY = 32
_ESTIMATING = ("method", "n", "lookahead")
_LABEL = FieldSettings(kind="label")
_HELD = Estimate("", None, "hold")


class Fields(Struct, gc=False):
    """Holds a series for each numeric field, a text for each other, and their recent times."""

    numbers: dict[str, Series] = {}
    texts: dict[str, Text] = {}
    alias: str | None = None  # what a bare number, or a tag's value, is called
    times: Doubles = field(default_factory=Doubles)  # of the series' traces, in seconds
    suspects: dict[str, list[Suspect]] = {}  # by field, until they are taken
    # Set by its topic, and not saved. Where nothing is ever estimated, there is no directory.
    _directory: Directory | None = None
    _topic: str = ""
    _stream: str = ""

    @property
    def any(self) -> bool:
        return bool(self.numbers or self.texts)

    @property
    def has_blocks(self) -> bool:
        return any(series.width for series in self.numbers.values())

    @property
    def arrays(self) -> list[str]:
        """Those that hold numbers, and are neither blocks nor so many fields."""
        return [name for name, text in self.texts.items() if text.kind == "array"]

    @property
    def until_fed(self) -> int:
        """How many more samples it takes for the series to feed their engines."""
        return max(1, TRACE + _FEED_EVERY - len(self.times))

    def join(self, directory: Directory | None, topic: str, stream: str) -> None:
        if directory is None:
            self.leave()
        self._directory, self._topic, self._stream = directory, topic, stream

    def leave(self) -> None:
        if self._directory is not None:
            self._directory.remove((self._topic, self._stream))

    def full_name(self, name: str) -> Name:
        return self._topic, self._stream, name

    def list_series(self) -> None:
        """Enter those that have a past in the directory."""
        for name, series in self.numbers.items():
            if self._directory is not None and series.can_inform:
                self._directory.add(self.full_name(name))

    def open_names(self) -> list[str]:
        """The series whose latest samples are missing."""
        return [name for name, series in self.numbers.items() if series.open]

    def longest_open(self, at_most: float = math.inf) -> int:
        longest = 0
        for series in self.numbers.values():
            if longest < series.open <= at_most:
                longest = series.open
        return longest

    def read(
        self, decoded: Decoded, absent: tuple[str | None, ...], settings: StreamSettings
    ) -> tuple[dict[str, Value], dict[str, str], Columns]:
        """Learn how a batch's values are written, except the `absent`.

        Gives the first reading's numbers, None where missing, the fingerprints of its texts, and
        the rest of the batch with its numbers as floats.
        """
        numbers: dict[str, Value] = {}
        texts: dict[str, str] = {}
        columns: dict[str, Sequence[float]] = {}
        rest, roles = decoded.rest, decoded.roles
        dropped = self._take_flags(decoded, numbers) if roles.flags else roles.dropped
        for name, value in decoded.reading.values.items():
            if name in absent or name in dropped:
                continue
            series = self.numbers.get(name)
            if series and type(value) in NUMERIC and not series.width:
                if series.format.quoted or name in self.texts:
                    self._note_a_number(name, series)
                [numbers[name]] = series.read_run([value])
                if name in rest.numbers:
                    columns[name] = series.read_column(rest.numbers[name])
            else:
                is_a_key = name in decoded.key_fields
                rules = _LABEL if is_a_key else settings.fields.get(name, NO_RULES)
                self._read_unusual(name, rules, decoded, numbers, texts)
        for name in decoded.reading.unsigned:
            if name in self.numbers:
                self.numbers[name].format.note_unsigned()
        return numbers, texts, replace(rest, numbers=columns) if rest else NO_COLUMNS

    def sentinels_in(self, decoded: Decoded, settings: StreamSettings) -> dict[str, float]:
        """The reading's numbers that stand for no reading."""
        found: dict[str, float] = {}
        for name, value in decoded.reading.values.items():
            if type(value) in NUMERIC and not sentinels.is_usual(value):
                continue
            number = as_number(name, value, NO_RULES, measures=True)
            if number is None or not sentinels.is_usual(number):
                continue
            if name in decoded.roles.dropped or name in decoded.roles.envelope:
                continue
            if (series := self.numbers.get(name)) is None:
                rules = settings.fields.get(name, NO_RULES)
                if name in decoded.key_fields or not sentinels.may_occur_in(name, rules):
                    continue
                series = Series(rules, None)
            if name not in self.texts and series.is_sentinel(number):
                found[name] = number
        return found

    def extend(self, batch: Batch, settings: StreamSettings) -> None:
        """Settle samples that neither open nor close a gap, in the lots that feed the engines."""
        times_s, start = batch.times_s, 0
        columns = {name: batch.floats(name) for name in batch.first.numbers}
        while start < len(times_s):
            stop = min(start + self.until_fed, len(times_s))
            for name, series in self.numbers.items():
                if name in columns:
                    series.add_run(columns[name][start:stop], times_s[start], times_s[stop - 1])
                else:
                    skip(series, stop - start)
            self._end_samples(times_s[start:stop], settings)
            start = stop

    def fill(self, filling: Filling, lost: int, absent: list[str]) -> None:
        """Settle any sample, after so many lost ones. The `absent` fields are blank by design."""
        for name, series in self.numbers.items():
            if name in absent:
                skip(series, lost + 1)
            else:
                filling.take(name, series, lost)
        self._end_samples([filling.sample.time_s], filling.context.settings)

    def readings(
        self, name: str, later: list[Batch], since: float, until: float
    ) -> Readings | None:
        """A field's real readings, followed by those of the `later` batches."""
        series = self.numbers.get(name)
        if series is None or (settled := series.readings(since)) is None:
            return None
        unsettled = [
            (time_s, value)
            for batch in later
            for time_s, value in zip(batch.times_s, batch.values(name), strict=True)
            if type(value) is float and time_s > series.last_time
        ]
        times, values = np.array(unsettled, np.float64).reshape(-1, 2).T
        is_good = ~np.isnan(np.array(series.screen(values.tolist()), np.float64))
        return settled.followed_by(times[is_good], values[is_good], until + settled.period)

    def take_suspects(self) -> dict[str, list[Suspect]]:
        found, self.suspects = self.suspects, {}
        return found

    def show_time(self, time_s: float) -> None:
        self.times.append(time_s)

    def cut(self, lost: int, period_s: float) -> None:
        """Nothing is estimated across this point."""
        shown = min(max(lost, 1), TRACE // 6) if self.times else 0
        for series in self.numbers.values():
            series.cut()
            series.show_open(shown)
        for _ in range(shown):
            self.times.append(self.times[-1] + period_s)

    def forget(self, *names: str | None) -> None:
        for name in filter(None, names):
            self._drop_series(name)
            self.texts.pop(name, None)

    def reconfigure(self, old: StreamSettings, new: StreamSettings) -> None:
        """Keep what was learned wherever it still holds."""
        for name in (*old.fields, *new.fields):
            if old.fields.get(name) != (rules := new.fields.get(name)):
                self.texts.pop(name, None)
                if name in self.numbers and not self.numbers[name].adopt(rules or NO_RULES):
                    self._drop_series(name)
        if any(getattr(old, name) != getattr(new, name) for name in _ESTIMATING):
            for series in self.numbers.values():
                series.unlearn()

    def across(self, before: Sample, after: Sample) -> tuple[list[str], dict[str, Estimate]]:
        """The text fields that a message lost between two samples copies, and those it holds."""
        copied, held = [], {}
        for name, value in before.texts.items():
            if not (text := self.texts.get(name)):
                continue
            if text.kind == "state":
                held[name] = _HELD
            elif text.kind == "label" and (text.fixed or after.texts.get(name) == value):
                if text.changes:  # so it may have changed in the gap too
                    held[name] = _HELD
                else:
                    copied.append(name)
        return copied, held

    def changes_state(self, before: Sample, after: Sample) -> bool:
        """Whether any text or state differs between them, other than a time."""
        differing = (name for name, text in after.texts.items() if before.texts.get(name) != text)
        if any(name in self.texts and not self.texts[name].only_labels(name) for name in differing):
            return True
        states = (name for name, series in self.numbers.items() if not series.could_measure)
        return any(before.numbers.get(name) != after.numbers.get(name) for name in states)

    def _take_flags(self, decoded: Decoded, numbers: dict[str, Value]) -> frozenset[str]:
        """Set the values that are flagged as bad to missing. Gives the fields to pass over."""
        passed_over = set(decoded.roles.dropped)
        for flag in decoded.roles.flags:
            if quality.is_bad(flag, decoded.reading, self._usual_code(flag)):
                bad = [name for name in flag.covers if name in self.numbers]
                unknown = (name for name in flag.covers if name not in self.texts)
                numbers.update(dict.fromkeys(bad))
                passed_over.update([flag.name, *bad, *unknown])
        return frozenset(passed_over)

    def _usual_code(self, flag: quality.Flag) -> float | str | None:
        """The word that a flag has always had, or the number, while what it covers was alive."""
        if text := self.texts.get(flag.name):
            return None if text.changes else text.last
        alive = any(self.numbers[name].has_varied for name in flag.covers if name in self.numbers)
        return self.numbers[flag.name].steady_at if alive and flag.name in self.numbers else None

    def _note_a_number(self, name: str, series: Series) -> None:
        """A number has come again. Quotes, or a single text in its place, are forgotten."""
        series.format.note_quoted(False)
        if name in self.texts and self.texts[name].seen == 1:
            del self.texts[name]

    def _read_unusual(
        self,
        name: str,
        rules: FieldSettings,
        decoded: Decoded,
        numbers: dict[str, Value],
        texts: dict[str, str],
    ) -> None:
        """A field that is new, a block, missing, quoted or text."""
        value, series = decoded.reading.values[name], self.numbers.get(name)
        if name in decoded.roles.envelope or sorting.is_an_action(name, value, rules, decoded):
            texts[name] = self._read_text(name, value, rules, decoded)
        elif rules.kind == "block":
            if sorting.is_block(value):
                series = series or self._new_series(name, rules, decoded)
                numbers[name] = series.read_run(value)
        elif sorting.is_missing(value):
            if series:
                numbers[name] = None
            elif value is not None:
                texts[name] = self._read_text(name, value, rules, decoded)
        elif (number := as_number(name, value, rules, name in decoded.roles.measures)) is not None:
            series = series or self._new_series(name, rules, decoded)
            series.format.note_quoted(type(value) is str)
            [numbers[name]] = series.read_run([number])
        else:
            texts[name] = self._read_text(name, value, rules, decoded)

    def _end_samples(self, times_s: list[float], settings: StreamSettings) -> None:
        self.times.fromlist(times_s)
        for name, series in self.numbers.items():
            if series.untold:
                self.suspects.setdefault(name, []).extend(series.take_suspects())
        if len(self.times) >= TRACE + _FEED_EVERY:
            del self.times[:-TRACE]
            for name, series in self.numbers.items():
                if self._directory is None:
                    series.unlearn()
                else:
                    series.feed(settings)
                    series.sketch(self._directory, self.full_name(name))
                series.trim(TRACE)

    def _drop_series(self, name: str) -> None:
        if self.numbers.pop(name, None) and self._directory is not None:
            self._directory.remove(self.full_name(name))

    def _new_series(self, name: str, rules: FieldSettings, decoded: Decoded) -> Series:
        self._make_room(decoded.reading.values)
        self.texts.pop(name, None)
        called = self.alias if self.alias is not None and names.is_generic(name) else name
        [called] = arrays.holding([name], decoded.reading.values) or [called]
        radians = "rad" in names.words(called.replace("(", "_").replace("[", "_")).split("_")
        is_a_flag = any(flag.name == name for flag in decoded.roles.flags)
        hint = "state" if is_a_flag else names.kind(called)
        physical = names.is_physical(called) and hint != "state"
        hint = rules.kind or hint
        self.numbers[name] = Series(
            rules, hint, Dial(radians) if hint == "angle" else None, physical
        )
        return self.numbers[name]

    def _read_text(self, name: str, value: object, rules: FieldSettings, decoded: Decoded) -> str:
        if name not in self.texts:
            self._make_room(decoded.reading.values)
            fixed = rules.kind if rules.kind in ("state", "label") else None
            is_an_action = name in decoded.roles.actions and not sorting.says_nothing(name, value)
            hint = "once" if is_an_action else sorting.text_hint(name, value)
            self.texts[name] = Text(fixed, hint)
        self.texts[name].extend(text := fingerprint(value), len(decoded))
        return text

    def _make_room(self, present: Container[str]) -> None:
        """At the limit, forget a field that this reading lacks and no gap is waiting on."""
        if len(self.numbers) + len(self.texts) < MAX_FIELDS:
            return
        for name in self.texts:
            if name not in present:
                del self.texts[name]
                return
        for name, series in self.numbers.items():
            if name not in present and not series.open:
                self._drop_series(name)
                return
        raise Unreadable("too_many_fields")
