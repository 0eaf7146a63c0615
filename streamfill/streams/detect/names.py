"""What a field's name suggests. Case, separators and a unit in brackets do not matter."""

import re
from functools import lru_cache

_UNIT = r"(_(s|sec|secs|seconds|ms|msec|millis|us|usec|micros|ns|nanos|utc|local|iso|unix|epoch))*"

# In order of preference.
SEQUENCE = (
    r"(msg_?|message_|packet_|pkt_|frame_|sample_|tx_)?seq(uence)?(_?(n|no|nr|num|number|id))?",
    r"f_?cnt(_up)?|(msg|message|packet|pkt|frame|uplink)_?(cnt|count|counter|no|nr|num|number)",
)
# These may as well be readings, so they must first be seen to count.
MAYBE_SEQUENCE = (
    r"(msg|message|packet|pkt|sample|reading|record|row|tx)_?"
    r"(id|idx|index|cnt|count|counter|no|nr|num|number)?"
    r"|counter|count|cnt|ctr|index|idx|frame|tick|step|num|number|no|nr|sn|id|[nik]"
    r"|.+_(cnt|count|counter|ctr|index|idx|nr|no|num|number)|(.+_)?seq(uence)?(_.+)?"
)
# Of those, and of all other names, these alone are unlikely to number devices or count things.
SURE_SEQUENCE = (
    r"(msg|message|packet|pkt|sample|reading|record|row|tx).*|(.+_)?seq(uence)?(_.+)?"
    r"|counter|count|cnt|ctr|frame|tick|step|sn|[nik]"
)
TIME = (
    rf"(ts|time_?stamp|time|date_?time|(unix|epoch)(_?time(_?stamp)?)?|utc|zeit(stempel)?){_UNIT}",
    rf"(measured|sampled|observed|recorded|sent|published|received|created)_(at|time){_UNIT}",
    r"millis|micros|(up_?time|elapsed(_time)?)_(ms|us|millis)|t_(s|ms|us|ns)",
)
# These are timestamps only when they hold a date.
MAYBE_TIME = (
    r"(t|tm|dt|tst|at|when|date|stamp|last_seen|(last_)?updated(_at)?|.*_(ts|time|timestamp|at))"
    + _UNIT
)
# And these tell the time in some way of their own, if they run with the clock.
_ELAPSED = (
    r"(?!.*(run|up_?time|operat|total|on_))(.*_)?(time(stamp)?|date|epoch|unix|elapsed|julian|m?jd"
    r"|doy|ts|t|seconds|minutes|hours|days|zeit)(_.*)?"
)
YEAR = "year|yr|yy(yy)?|jahr"
MONTH = "month|mo|mon|mm|mnth|monat"
DAY = "day|dd|dy|tag|day_of_month"
HOUR = "hour|hr|hh|h|stunde|hour_of_day"
MINUTE = "minute|min|mi|mn|mm"
SECOND = "second|sec|ss"
DAY_OF_YEAR = "doy|day_?of_?year|jday|yday"
WEEKDAY = "week_?day|day_?of_?week|dow|wday"
KEY = (
    r"(device|dev|sensor|node|station|probe|meter|machine|asset|gateway|client|site|tag|unit)"
    r"_?(id|name|eui|no|nr|number)"
    r"|device|dev|sensor|node|station|probe|meter|machine|asset|site|id|name|model|channel|ch|mac"
    r"|serial(_(no|number))?|host(name)?|room|location|zone|type|metric|measurement|address|addr"
    r"|slave(_?id)?"
)
ENVELOPES = r"(meta(data)?|header|hdr|info|tags|device(_?info)?|source|payload|data|body)"

# The first that matches gives the kind. `once` marks what belongs to a single message.
_KINDS = {
    "once": r"(.*_)?(uuid|guid|crc(8|16|32)?|checksum|signature|nonce|hash|token)"
    r"|(raw|frm|phy)_?(frame|payload|hex)|(correlation|deduplication|request|trace)_ids?",
    "label": rf"{KEY}|(.*_)?(id|eui|uid|imei|iccid|pid|mac|version|ver|fw|firmware|port|addr|"
    r"address|channel|serial|protocol|schema|imsi|rfid|lot|batch|session|sku|barcode)|sn"
    r"|.+_(no|nr|number)|(user|cell|session|card|msg|message|job|order|b?ss)id",
    "state": r"(.*_)?(state|status|mode|code|flags?|alarm|fault|relay|switch|ok|enabled|occupied|"
    r"occupancy|setpoint|gear|yesterday)\d*|(is|has)_.*"
    r"|.*(status|state|mode|code|flags|bits|mask|alarms?|faults?|errors?)\d*",
    "angle": r"(.*_)?(dir|direction|heading|bearing|azimuth|yaw|course|cog|hdg|angle|wd|compass)"
    r"(_(deg|degrees|rad|true|mag|avg))?|(.*_)?(wind_?(dir(ection)?|deg|bearing)|wdir)(_.*|\d.*)?",
    "gauge": r"(.*_)?(power|rate|current|people|persons?|per|solids|hardness)(_.*)?",
    "counter": r"(.*_)?(total|totalizer|cumulative|energy|[kmg]?wh|today|count|counter|pulses|"
    r"odometer|uptime|runtime|rain|yield)(_.*)?"
    r"|(dai|week|month|year)ly_?(rain|yield|energy|gen).*|total.*|.*(total|kwh)",
}
_MAY_MEASURE = frozenset(
    {"sensor", "probe", "meter", "channel", "ch", "room", "zone", "metric", "measurement", "no"}
)
STATE_WORDS = frozenset(
    {"on", "off", "open", "opened", "closed", "true", "false", "yes", "no", "online", "offline"}
    | {"running", "stopped", "idle", "active", "inactive", "locked", "unlocked", "ok", "error"}
)


# Found anywhere in a word of a name, as in "tempf" and "pvpower".
_PHYSICAL = re.compile(
    r"(?<!at)temp(?!late|o)|tmp|celsius|fahrenheit|humid|moist|pressure|baro|dewp|volt|current$|ampere|power"
    r"|watt|energy|kwh|freq|lux|illumin|irradi|radiation|wind(?!ow)|(?<![bdgrt])rain|(?<!work)(?<!over)flow|speed|veloc|accel|gyro"
    r"|vibr|rpm|torque|co2|voc$|pm\d|noise|conductiv|turbid|salin|altitude|latitude|longitude|depth"
    r"|^(t|h|p|rh|hum|amps?|w|kw|wh|hpa|ppm|ph|uv|lat|lon|lng|alt|soc|level|light|load|gas)$"
)
_HOUSEKEEPING = re.compile(
    r"(.*_)?(batt?(ery)?|vbatt?|vcc|rssi|snr|lqi|link_?quality|signal|wifi|up_?time|heap|mem(ory)?"
    r"|boots?|reconnects?|mqtt|sleep|load_avg)(_.*|\d*)"
)
_COMMAND_FIELD = r"(.*_)?(command|cmd|cmnd)|method|op(code)?|request|instruction"
_ACTION_FIELD = re.compile(
    rf"{_COMMAND_FIELD}|(.*_)?(action|event|evt|pressed|button|btn|click|gesture|scene|trigger)"
    r"(_(type|name|id|code))?|press|message_type"
)
# What such a field holds when nothing was done, or when it only says "here is a reading".
_NO_ACTION = re.compile(
    r"|0|no(ne)?|null|nil|false|off|idle|released|-|n/?a|unknown|up(link)?|ua-(data|keyframe)"
    r"|.*(data|telemetry|report|measure|reading|sample|periodic|interval|timer|status|update|post"
    r"|sensor|heartbeat|metric).*"
)
_COMMAND_LEVELS = frozenset({"cmd", "cmnd", "command", "commands", "rpc", "downlink"})
_LAST_COMMAND_LEVELS = frozenset({"set", "get", "request", "req", "write", "down", "desired"})
_EVENT_LEVEL = re.compile(
    r"(.*_)?(events?|alarms?|alerts?|actions?|notifications?|notify|logs?|parts?|access|scans?"
    r"|trigger|button|press|availability|lwt|birth|will|control|setpoints?|orders?|jobs?)(_\d+)?"
)
DISCOVERY_FIELD = r"uniq(ue)?_id|(state|command|availability)_topic|(stat|cmd|avty)_t"
PRESENCE_FIELD = r"(is_)?(online|connected|available|alive|reachable)"
PAUSE_WORDS = frozenset(
    {"offline", "disconnected", "connectionbroken", "lost", "dead", "unreachable", "shutdown"}
    | {"sleep", "sleeping", "asleep", "paused", "stopped", "standby", "rebooting", "maintenance"}
)
KEEP_ALIVE = "ua-keepalive"  # it bears the number of the next sample, and is none


@lru_cache(maxsize=1024)
def words(name: str) -> str:
    """ "ENERGY.TotalStartTime (s)" becomes "total_start_time"."""
    bare = re.sub(r"\(.*?\)|\[.*?\]", "", name).rpartition(".")[2]
    return "_".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", "_", bare).lower()))


def parents(name: str) -> list[str]:
    return [words(level) for level in re.sub(r"\(.*?\)|\[.*?\]", "", name).split(".")[:-1]]


@lru_cache(maxsize=1024)
def kind(name: str) -> str | None:
    plain = words(name).replace("k_wh", "kwh")
    return next((kind for kind, pattern in _KINDS.items() if re.fullmatch(pattern, plain)), None)


def may_measure(name: str) -> bool:
    """Whether a name that usually labels can also be a reading's, as in "sensor": 21.5."""
    return words(name).rpartition("_")[2] in _MAY_MEASURE


@lru_cache(maxsize=1024)
def is_physical(name: str) -> bool:
    """Whether the name is a physical quantity's, or lies under one, as in "Temp.Value"."""
    own = words(name)
    named = [*parents(name)[-1:], own] if is_generic(name) or len(own) < 2 else [own]
    return any(_PHYSICAL.search(word) for level in named for word in level.split("_"))


def is_generic(name: str) -> bool:
    return words(name) in ("v", "val", "value")


@lru_cache(maxsize=1024)
def is_housekeeping(name: str) -> bool:
    """It is about the device or its radio, and not about what the device watches."""
    own = words(name)
    return bool(_HOUSEKEEPING.fullmatch(own)) and not re.search("temp|power|current|soc", own)


@lru_cache(maxsize=1024)
def is_incidental(name: str) -> bool:
    """It is housekeeping, or an argument of a call."""
    is_an_argument = not {"args", "arguments", "params", "parameters"}.isdisjoint(parents(name))
    return is_housekeeping(name) or (is_an_argument and not is_physical(name))


@lru_cache(maxsize=1024)
def may_be_a_time(name: str) -> bool:
    return any(re.fullmatch(pattern, words(name)) for pattern in (*TIME, MAYBE_TIME, _ELAPSED))


def may_be_elapsed(name: str) -> bool:
    """Unlike a machine's running time, this would go on whatever happens."""
    return bool(re.fullmatch(_ELAPSED, words(name))) and not is_physical(name)


def is_in_the_calendar(name: str) -> bool:
    parts = (YEAR, MONTH, DAY, HOUR, MINUTE, SECOND, DAY_OF_YEAR, WEEKDAY)
    return any(re.fullmatch(pattern, words(name)) for pattern in parts)


def is_a_sequence(name: str) -> bool:
    return any(re.fullmatch(pattern, words(name)) for pattern in SEQUENCE)


def surely_counts(name: str) -> bool:
    return bool(re.fullmatch(SURE_SEQUENCE, words(name)))


def is_command(name: str) -> bool:
    return bool(re.fullmatch(_COMMAND_FIELD, words(name)))


def may_act(name: str) -> bool:
    """Whether a field of this name tells of an event or gives a command, when it says anything."""
    own = words(name)
    return bool(_ACTION_FIELD.fullmatch(own)) and not own.startswith(("last_", "prev"))


@lru_cache(maxsize=1024)
def is_an_action(name: str, text: str) -> bool:
    if words(name) == "message_type":
        return text in ("ua-deltaframe", "ua-event") or bool(_EVENT_LEVEL.fullmatch(words(text)))
    return not _NO_ACTION.fullmatch(text.lower())


@lru_cache(maxsize=1024)
def command_level(topic: str) -> str | None:
    levels = topic.lower().split("/")
    anywhere = (level for level in levels if level in _COMMAND_LEVELS)
    return next(anywhere, None) or next((n for n in levels[-2:] if n in _LAST_COMMAND_LEVELS), None)


@lru_cache(maxsize=1024)
def event_level(topic: str) -> str | None:
    levels = (words(level.replace(".", "_")) for level in topic.split("/"))
    return next((level for level in levels if _EVENT_LEVEL.fullmatch(level)), None)


def is_discovery_topic(topic: str) -> bool:
    *parents, last = topic.lower().split("/")
    return last in ("config", "$description") or "discovery" in parents


def of_topic(topic: str) -> str:
    """A bare number is named by its topic's last level that says something."""
    levels = [level for level in topic.split("/") if level not in ("state", "value", "")]
    name = levels[-1][-64:] if levels else ""
    return "" if kind(name) in ("once", "label") else name
