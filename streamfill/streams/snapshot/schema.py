"""The stored format of topics and devices. A row is a stored name, an attribute and its codec.

When an attribute is renamed, change the second column alone.
"""

from streamfill.rate_limit import TokenBucket
from streamfill.settings.model import FieldSettings, StreamSettings
from streamfill.settings.values import Duration
from streamfill.streams.detect.clocks import ClockFinder, Trial, Watch
from streamfill.streams.detect.content import Evidence
from streamfill.streams.detect.devices import Keys
from streamfill.streams.detect.turns import Rota, Turns
from streamfill.streams.events import Events
from streamfill.streams.fields.fields import Fields
from streamfill.streams.fields.movement import Movement
from streamfill.streams.fields.outage import Guide, Outage
from streamfill.streams.fields.series import Series
from streamfill.streams.fields.text import Text
from streamfill.streams.packed import Doubles, Longs
from streamfill.streams.sample import Estimate, Lost, Sample, Settled, Tally, Value
from streamfill.streams.snapshot.codecs import (
    CHANNEL,
    TRACK,
    Record,
    list_of,
    map_of,
    optional,
    packed,
    plain,
)
from streamfill.streams.stream import Stream
from streamfill.streams.timing.cadence import Cadence
from streamfill.streams.timing.counter import MessageCounter
from streamfill.streams.timing.pace import Pace
from streamfill.streams.timing.timeline import Timeline
from streamfill.streams.topic import Topic

_BOOL, _INT, _FLOAT, _TEXT = plain(bool), plain(int), plain(float), plain(str)
_MAYBE_INT, _MAYBE_FLOAT, _NAME = optional(_INT), optional(_FLOAT), optional(_TEXT)
_DOUBLES, _LONGS = packed(Doubles), packed(Longs)
_NAMES = plain(tuple[str, ...])

_FIELD_SETTINGS = Record(
    FieldSettings,
    ("kind", "kind", _NAME),
    ("min", "min", _MAYBE_FLOAT),
    ("max", "max", _MAYBE_FLOAT),
    ("missing", "missing", plain(tuple[float, ...])),
)
_SETTINGS = Record(
    StreamSettings,
    ("topic", "topic", _TEXT),
    ("format", "format", _NAME),
    ("content", "content", _NAME),
    ("readings", "readings", _NAME),
    ("key", "key", optional(plain(tuple[str, ...]))),
    ("sequence", "sequence", _NAME),
    ("time", "time", _NAME),
    ("period", "period", _MAYBE_FLOAT),
    ("timezone", "timezone", _NAME),
    ("method", "method", _TEXT),
    ("n", "n", _MAYBE_INT),
    ("lookahead", "lookahead", _INT),
    ("max_delay", "max_delay", _FLOAT),
    ("max_gap", "max_gap", plain(int | Duration)),
    ("envelope", "envelope", _BOOL),
    ("fields", "fields", map_of(_FIELD_SETTINGS)),
    ("neighbours", "neighbours", _NAMES),
)
_KEYS = Record(
    Keys,
    ("fields", "fields", plain(tuple[str, ...])),
    ("learned", "learned", plain(tuple[str, ...])),
    ("first_ids", "first_ids", plain(list[str])),
    ("ids_recur", "ids_recur", _BOOL),
    ("numbers_messages", "numbers_messages", _BOOL),
    ("last_key", "last_key", _TEXT),
    ("last_count", "last_count", _INT),
    ("handovers", "handovers", _INT),
    ("resets", "resets", _INT),
    ("skipped", "skipped", _INT),
)
_BUCKET = Record(
    TokenBucket,
    ("tokens", "tokens", _FLOAT),
    ("at", "at", _FLOAT),
    ("suppressed", "suppressed", _INT),
)
_EVENTS = Record(
    Events,
    ("buckets", "buckets", map_of(_BUCKET)),
    ("recent", "recent", plain(list[tuple[float, bytes]])),
)
TOPIC = Record(
    Topic,
    ("name", "name", _TEXT),
    ("settings", "settings", _SETTINGS),
    ("keys", "keys", _KEYS),
    ("events", "events", _EVENTS),
    ("received", "received", _INT),
    ("passed", "passed", _INT),
    ("reason", "reason", _TEXT),
    ("heard", "heard", _FLOAT),
    ("heard_wall", "heard_wall", _FLOAT),
    ("interval_s", "interval_s", _FLOAT),
    ("pauses", "pauses", _INT),
    ("groups", "groups", plain(dict[str, int])),
)

_CADENCE = Record(
    Cadence,
    ("fixed_ns", "fixed_ns", _FLOAT),
    ("period_ns", "period_ns", _FLOAT),
    ("resolution_ns", "resolution_ns", _INT),
    ("intervals", "intervals", _DOUBLES),
    ("unchanged", "unchanged", plain(bytearray)),
    ("seen", "seen", _INT),
    ("jitter", "jitter", _FLOAT),
    ("single_share", "single_share", _FLOAT),
    ("regular", "regular", _BOOL),
    ("proven", "proven", _BOOL),
    ("irregular", "irregular", _BOOL),
    ("echoes", "echoes", _BOOL),
)
_COUNTER = Record(
    MessageCounter,
    ("step", "step", _INT),
    ("recent", "recent", _LONGS),
    ("proven", "proven", _INT),
    ("excused", "excused", plain(list[int])),
    ("vague", "vague", _BOOL),
    ("modulus", "modulus", _INT),
    ("shared", "shared", _BOOL),
    ("yields", "yields", _BOOL),
    ("erratic", "erratic", _BOOL),
)
_PACE = Record(
    Pace,
    ("intervals", "intervals", _DOUBLES),
    ("resolution_ns", "resolution_ns", _INT),
)
_TIMELINE = Record(
    Timeline,
    ("sequence", "sequence", _NAME),
    ("time", "time", _NAME),
    ("cadence", "cadence", _CADENCE),
    ("counter", "counter", _COUNTER),
    ("pace", "pace", _PACE),
    ("positions", "positions", _LONGS),
    ("digests", "digests", _LONGS),
    ("latest_ns", "latest_ns", _MAYBE_INT),
    ("shift_ns", "shift_ns", _INT),
    ("former", "former", _MAYBE_INT),
    ("former_first", "former_first", _INT),
    ("interrupted", "interrupted", _BOOL),
    ("catching_up", "catching_up", _BOOL),
)
_TRIAL = Record(
    Trial,
    ("last", "last", _INT),
    ("steps", "steps", _INT),
    ("singles", "singles", _INT),
    ("stalls", "stalls", _INT),
    ("passed", "passed", _BOOL),
)
_WATCH = Record(
    Watch,
    ("last_ns", "last_ns", _INT),
    ("moved_at", "moved_at", _FLOAT),
    ("run", "run", _INT),
    ("dropped", "dropped", _BOOL),
)
_CLOCKS = Record(
    ClockFinder,
    ("trials", "trials", map_of(_TRIAL)),
    ("watches", "watches", map_of(_WATCH)),
    ("time", "time", _NAME),
    ("seen", "seen", _INT),
    ("last_digest", "last_digest", _INT),
)
_EVIDENCE = Record(
    Evidence,
    ("seen", "seen", _INT),
    ("event_share", "event_share", _FLOAT),
    ("event_field", "event_field", _TEXT),
    ("event_value", "event_value", _TEXT),
    ("event_run", "event_run", _INT),
    ("command_field", "command_field", _TEXT),
    ("discovery", "discovery", _BOOL),
    ("paused", "paused", _BOOL),
    ("pauses", "pauses", _INT),
)
_ROTA = Record(
    Rota,
    ("last", "last", _TEXT),
    ("last_level", "last_level", _FLOAT),
    ("successors", "successors", plain(dict[str, str])),
    ("levels", "levels", plain(dict[str, float])),
    ("turns", "turns", _INT),
    ("miss_own", "miss_own", _FLOAT),
    ("miss_previous", "miss_previous", _FLOAT),
)
_TURNS = Record(
    Turns,
    ("rotas", "rotas", map_of(_ROTA)),
    ("seen", "seen", _INT),
)
_MOVEMENT = Record(
    Movement,
    ("steps", "steps", _INT),
    ("rises", "rises", _INT),
    ("falls", "falls", _INT),
    ("latest", "latest", _FLOAT),
    ("earlier", "earlier", _FLOAT),
    ("swing", "swing", _FLOAT),
    ("measured", "measured", _INT),
    ("least", "least", _FLOAT),
    ("least_moves", "least_moves", _INT),
    ("singles", "singles", _INT),
)
_GUIDE = Record(
    Guide,
    ("name", "name", _NAMES),
    ("share", "share", _FLOAT),
)
_OUTAGE = Record(
    Outage,
    ("count", "count", _INT),
    ("start", "start", _FLOAT),
    ("end", "end", _FLOAT),
    ("guides", "guides", list_of(_GUIDE)),
    ("error_ratio", "error_ratio", _MAYBE_FLOAT),
    ("times", "times", _DOUBLES),
    ("values", "values", _DOUBLES),
    ("stderr", "stderr", _DOUBLES),
)
_SERIES = Record(
    Series,
    ("rules", "rules", _FIELD_SETTINGS),
    ("hint", "hint", _NAME),
    ("radians", "radians", _BOOL),
    ("physical", "physical", _BOOL),
    ("integer", "integer", _BOOL),
    ("decimals", "decimals", _INT),
    ("quoted", "quoted", _BOOL),
    ("unsigned", "unsigned", _BOOL),
    ("lowest", "lowest", _FLOAT),
    ("highest", "highest", _FLOAT),
    ("last", "last", _MAYBE_FLOAT),
    ("open", "open", _INT),
    ("movement", "movement", _MOVEMENT),
    ("width", "width", _INT),
    ("unfed", "unfed", _DOUBLES),
    ("channel", "channel", optional(CHANNEL)),
    ("trace", "trace", _DOUBLES),
    ("trace_stderr", "trace_stderr", _DOUBLES),
    ("track", "track", optional(TRACK)),
    ("first_time", "first_time", _FLOAT),
    ("last_time", "last_time", _FLOAT),
    ("guides", "guides", list_of(_GUIDE)),
    ("gain", "gain", _FLOAT),
    ("outage", "outage", optional(_OUTAGE)),
)
_TEXT_FIELD = Record(
    Text,
    ("fixed", "fixed", _NAME),
    ("hint", "hint", _NAME),
    ("last", "last", _TEXT),
    ("seen", "seen", _INT),
    ("changes", "changes", _INT),
)
_FIELDS = Record(
    Fields,
    ("numbers", "numbers", map_of(_SERIES)),
    ("texts", "texts", map_of(_TEXT_FIELD)),
    ("alias", "alias", _NAME),
    ("times", "times", _DOUBLES),
)
_TALLY = Record(
    Tally,
    ("samples", "samples", _INT),
    ("lost", "lost", _INT),
    ("rebuilt", "rebuilt", _INT),
    ("filled", "filled", _INT),
    ("open_gaps", "open_gaps", _INT),
    ("repeats", "repeats", _INT),
    ("late", "late", _INT),
    ("restarts", "restarts", _INT),
    ("fillable_gap", "fillable_gap", _INT),
    ("fillable_ratio", "fillable_ratio", _FLOAT),
)
_SAMPLE = Record(
    Sample,
    ("message", "message", _MAYBE_INT),
    ("index", "index", _INT),
    ("payload", "payload", plain(bytes)),
    ("payload_index", "payload_index", _INT),
    ("digest", "digest", _INT),
    ("arrival", "arrival", _FLOAT),
    ("wall", "wall", _FLOAT),
    ("due", "due", _FLOAT),
    ("count", "count", _MAYBE_INT),
    ("time_ns", "time_ns", _MAYBE_INT),
    ("numbers", "numbers", plain(dict[str, Value])),
    ("texts", "texts", plain(dict[str, str])),
    ("skipped", "skipped", _INT),
    ("pauses", "pauses", _INT),
    ("ordinal", "ordinal", _INT),
    ("is_event", "is_event", _BOOL),
    ("position", "position", _INT),
    ("lost", "lost", _INT),
    ("broken", "broken", _BOOL),
)
_ESTIMATE = Record(
    Estimate,
    ("digits", "digits", plain(str | list[str])),
    ("stderr", "stderr", _MAYBE_FLOAT),
    ("method", "method", _TEXT),
)
_LOST = Record(
    Lost,
    ("wall", "wall", _FLOAT),
    ("copied", "copied", plain(list[str])),
    ("before", "before", _MAYBE_INT),
    ("position", "position", _INT),
    ("arrived", "arrived", _BOOL),
    ("remaining", "remaining", _INT),
    ("spelled", "spelled", plain(dict[str, str])),
    ("sequence", "sequence", _NAME),
    ("count", "count", _INT),
    ("time", "time", _NAME),
    ("time_ns", "time_ns", _INT),
    ("resolution_ns", "resolution_ns", _INT),
)
_SETTLED = Record(
    Settled,
    ("sample", "sample", _SAMPLE),
    ("due", "due", _FLOAT),
    ("lost", "lost", optional(_LOST)),
    ("estimates", "estimates", map_of(_ESTIMATE)),
    ("sent", "sent", _INT),
)
DEVICE = Record(
    Stream,
    ("format", "format", _TEXT),
    ("key", "key", _TEXT),
    ("timeline", "timeline", _TIMELINE),
    ("clocks", "clocks", _CLOCKS),
    ("evidence", "evidence", _EVIDENCE),
    ("turns", "turns", _TURNS),
    ("fields", "fields", _FIELDS),
    ("tally", "tally", _TALLY),
    ("last", "last", optional(_SAMPLE)),
    ("waiting", "waiting", list_of(_SAMPLE)),
    ("settled", "settled", list_of(_SETTLED)),
    ("stray", "stray", optional(_SAMPLE)),
    ("stalls", "stalls", _INT),
    ("strayed", "strayed", _MAYBE_INT),
    ("misfits", "misfits", _INT),
    ("stride", "stride", _INT),
    ("heard", "heard", _FLOAT),
    ("heard_wall", "heard_wall", _FLOAT),
    ("stale", "stale", _BOOL),
    ("said_irregular", "said_irregular", _BOOL),
    ("resume_at", "resume_at", _FLOAT),
    ("has_attached", "has_attached", _BOOL),
)
