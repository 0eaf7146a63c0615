"""The settings, each with its default, its parser and its line of help."""

from collections.abc import Mapping
from typing import NamedTuple

from msgspec import Struct

from streamfill.engine.options import ALL_METHODS, DAILY, MAX_GAP, MAX_LOOKAHEAD, MAX_N, NEIGHBOURS
from streamfill.formats import registry
from streamfill.settings import filters, values

DEFAULT_HTTP = "127.0.0.1:9738"
KINDS = ("gauge", "counter", "angle", "state", "label", "block")


class FieldSettings(Struct, frozen=True, omit_defaults=True):
    kind: str | None = None
    min: float | None = None
    max: float | None = None
    missing: tuple[float, ...] = ()

    def excludes(self, value: float) -> bool:
        below = self.min is not None and value < self.min
        return below or (self.max is not None and value > self.max) or value in self.missing


class StreamSettings(Struct, frozen=True):
    """None means detected. Durations are in seconds. Saved state embeds these."""

    topic: str = "#"
    format: str | None = None
    content: str | None = None
    readings: str | None = None
    key: tuple[str, ...] | None = None
    sequence: str | None = None
    time: str | None = None
    period: float | None = None
    timezone: str | None = None
    method: str = "auto"
    n: int | None = None
    lookahead: int = 32
    max_delay: float = 2.0
    max_gap: int | values.Duration = 16
    envelope: bool = False
    fields: dict[str, FieldSettings] = {}
    neighbours: tuple[str, ...] = ("#",)  # topic filters
    stale_after: float | None = None

    def longest_gap(self, period_s: float | None) -> int:
        """`max_gap` in samples of this period. A duration allows none while that is unknown."""
        if isinstance(self.max_gap, int):
            return self.max_gap
        return int(min(1.001 * self.max_gap.seconds / period_s, MAX_GAP)) if period_s else 0

    @property
    def declares_measurements(self) -> bool:
        implied = self.period or self.sequence or self.fields
        return self.content == "measurements" or (self.content is None and bool(implied))

    @property
    def uses_named_kernel(self) -> bool:
        """A method was asked for that does worse without its whole look-ahead."""
        return self.method not in ("auto", "linear", "hold", "pchip", NEIGHBOURS, DAILY)


class Settings(Struct, frozen=True, kw_only=True):
    """Durations are in seconds and sizes in bytes."""

    broker: str = "mqtt://localhost:1883"
    client_id: str
    output_prefix: str = "repaired"
    protocol: str = "auto"
    keepalive: float = 15.0
    max_rate: int = 0  # publishes a second; 0 is no limit
    session_expiry: float = 7 * 86400.0
    username: str | None = None
    password_file: str | None = None
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    state_dir: str
    sync: str = "normal"
    max_journal: int = 256 * 2**20
    max_streams: int = 10000
    max_payload: int = 2**20
    max_held: int = 64 * 2**20
    drain_timeout: float = 10.0
    http: str = DEFAULT_HTTP
    log_format: str = "plain"
    log_level: str = "info"
    topics: tuple[str, ...] = ()  # the filters to take in
    exclude: tuple[str, ...] = ()  # filters that are not taken in, whatever else matches
    streams: tuple[StreamSettings, ...] = ()  # the first whose filter matches applies
    fallback: StreamSettings = StreamSettings()  # for a topic that none of them matches

    def stream_for(self, topic: str) -> StreamSettings:
        return next((s for s in self.streams if filters.matches(s.topic, topic)), self.fallback)

    def excludes(self, topic: str) -> bool:
        return any(filters.matches(pattern, topic) for pattern in self.exclude)

    def shadows(self, index: int) -> bool:
        """Whether an earlier table takes every topic of the table at `index`."""
        own = self.streams[index].topic
        return any(filters.covers(earlier.topic, own) for earlier in self.streams[:index])


class Option(NamedTuple):
    parse: values.Parser
    metavar: str
    help: str
    repeats: bool = False  # its flag may be given several times


Options = Mapping[str, Option]

FIELD_OPTIONS: Options = {
    "kind": Option(values.choice(*KINDS), "KIND", "What the field is."),
    "min": Option(values.number, "NUMBER", "Readings below this count as lost."),
    "max": Option(values.number, "NUMBER", "Readings above this count as lost."),
    "missing": Option(values.numbers, "NUMBERS", "Sentinels that count as lost."),
}

STREAM_OPTIONS: Options = {
    "format": Option(values.format_name, "NAME", f"One of {', '.join(registry.names())}."),
    "content": Option(
        values.choice("measurements", "events"), "KIND", "measurements, or events: never filled."
    ),
    "readings": Option(values.text, "PATH", "The array of readings inside a payload, or none."),
    "key": Option(values.names, "FIELDS", "Fields that tell devices apart, or none."),
    "sequence": Option(values.text, "FIELD", "The message counter, or none."),
    "time": Option(values.text, "FIELD", "The timestamp, or none."),
    "period": Option(values.positive_duration, "DURATION", "Time between messages."),
    "timezone": Option(values.timezone, "ZONE", "For timestamps without a zone."),
    "method": Option(values.choice(*ALL_METHODS), "NAME", f"One of {', '.join(ALL_METHODS)}."),
    "n": Option(values.integer(2, MAX_N), "N", "Take the top 1/N of the spectrum to be empty."),
    "lookahead": Option(values.integer(1, MAX_LOOKAHEAD), "N", "Samples to use after a gap."),
    "max_delay": Option(values.duration, "DURATION", "Longest wait behind a gap."),
    "stale_after": Option(
        values.positive_duration, "DURATION", "Silence after which a stream is stale."
    ),
    "max_gap": Option(
        values.count_or_duration(MAX_GAP), "N|DURATION", "Longest run of samples to fill."
    ),
    "neighbours": Option(
        values.neighbours, "FILTERS", "Whose readings may inform estimates: auto, none or these."
    ),
    "envelope": Option(values.boolean, "", "Publish bare numbers as objects with a time."),
}

CONNECTION_OPTIONS: Options = {
    "broker": Option(values.broker_url, "URL", "mqtt://, mqtts://, ws:// or wss://."),
    "client_id": Option(values.topic_level, "NAME", "MQTT client id."),
    "protocol": Option(values.choice("auto", "5", "3.1.1"), "VERSION", "auto, 5 or 3.1.1."),
    "keepalive": Option(values.positive_duration, "DURATION", "How soon a dead link is probed."),
    "max_rate": Option(values.integer(0, 10**6), "N", "Most publishes a second, or 0."),
    "username": Option(values.text, "NAME", "The password is read from STREAMFILL_PASSWORD."),
    "password_file": Option(values.text, "FILE", "File that holds the password."),
    "ca_file": Option(values.text, "FILE", "Trust this authority, not the system's."),
    "cert_file": Option(values.text, "FILE", "Client certificate."),
    "key_file": Option(values.text, "FILE", "Its private key."),
}

DAEMON_OPTIONS: Options = {
    **CONNECTION_OPTIONS,
    "output_prefix": Option(values.topic_prefix, "TOPIC", "T is republished on PREFIX/T."),
    "exclude": Option(
        values.topic_filters, "FILTER", "Never journal or republish these. Repeats.", repeats=True
    ),
    "session_expiry": Option(values.duration, "DURATION", "How long the broker queues for us."),
    "state_dir": Option(values.text, "DIR", "Where the journal and saved state live."),
    "sync": Option(values.choice("normal", "full"), "MODE", "full also survives a power cut."),
    "max_journal": Option(values.size("64KiB", "1024GiB"), "SIZE", "Cap on the journal."),
    "max_streams": Option(values.integer(1, 10**7), "N", "Most streams repaired at once."),
    "max_payload": Option(values.size("1B", "256MiB"), "SIZE", "Largest payload parsed."),
    "max_held": Option(values.size("1KiB", "64GiB"), "SIZE", "Memory for held messages."),
    "drain_timeout": Option(values.duration, "DURATION", "Deadline for a clean stop."),
    "http": Option(values.listen_address, "HOST:PORT|off", "Status page and metrics."),
    "log_format": Option(values.choice("plain", "json"), "FORMAT", "plain or json."),
    "log_level": Option(
        values.choice("debug", "info", "warning", "error"), "LEVEL", "Least level logged."
    ),
}
