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
    r"occupancy|setpoint|gear|yesterday)\d*|(is|has)_.*",
    "angle": r"(.*_)?(dir|direction|heading|bearing|azimuth|yaw|course|angle|wd|compass)"
    r"(_(deg|degrees|rad|true|mag|avg))?|(.*_)?(wind_?(dir(ection)?|deg|bearing)|wdir)(_.*|\d.*)?",
    "gauge": r"(.*_)?(power|rate|current|people|persons?|per|solids|hardness)(_.*)?",
    "counter": r"(.*_)?(total|totalizer|cumulative|energy|[kmg]?wh|today|count|counter|pulses|"
    r"odometer|uptime|runtime|rain)(_.*)?",
}
_MAY_MEASURE = frozenset(
    {"sensor", "probe", "meter", "channel", "ch", "room", "zone", "metric", "measurement", "no"}
)
STATE_WORDS = frozenset(
    {"on", "off", "open", "opened", "closed", "true", "false", "yes", "no", "online", "offline"}
    | {"running", "stopped", "idle", "active", "inactive", "locked", "unlocked", "ok", "error"}
)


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


def of_topic(topic: str) -> str:
    """A bare number is named by its topic's last level that says something."""
    levels = [level for level in topic.split("/") if level not in ("state", "value", "")]
    name = levels[-1][-64:] if levels else ""
    return "" if kind(name) in ("once", "label") else name
