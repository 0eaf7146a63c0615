"""What belongs to one transmission, and so is neither copied nor estimated.

A network that forwards a radio frame wraps it in what it knows of the reception. Such an *uplink*
shows itself by a frame counter or by the radio's parameters, whoever's it is. The device's own
words are then in the decoded part, and of the rest only what names the device is carried.
"""

import re
from collections.abc import Callable
from functools import lru_cache

from streamfill.streams.detect import names


def _test(pattern: str) -> Callable[[str], object]:
    return re.compile(pattern).fullmatch


# These match one level of a name, in the words that `names` gives.
_IS_MODULATION = _test(
    r"(.*_)?(l?snr|spreading(_factor)?|sp_fact|cod(e|ing)_?rate|hops_away|hop_(start|limit))(_db)?"
    r"|datr|codr|f_?cnt(_up)?"
)
_IS_RECEPTION = _test(r"(.*_)?(rssi|l?snr)(_dbm?)?|(.*_)?(chk|cksum|chksum|fcs|lrc|(msg|packet)id)")
_IS_NETWORK = _test(r"[rt]x_?(info|metadata|pk)|gateways|gws|hotspots|lrrs|base_?stations")
_IS_FRAME = _test(r"(raw_?|frm_?|phy_?)?(data|payload|frame)(_?(raw|hex|base64))?|raw|hex")
_HOLDS_BYTES = _test(r".*(data|payload|frame|telegram|packet|hex|base64|bytes)|raw.*|msg|mic")
_ARE_BYTES = _test(r"(0x)?([0-9a-fA-F]{2}[ :]?){2,}|[\w+/]+==?|(?=.*\d)([A-Za-z0-9+/]{4}){2,}")
_IS_DECODED = _test(r"(.*_)?(decoded|parsed)(_.*)?|object(_json)?|payload(_fields)?|data")
_IS_IDENTITY = _test(r"(.*_)?(ids?|name|eui|addr|port|tags|device(_info)?|type)|from|to|cmd")
_IS_SENDER = _test(r"(dev(ice)?_?)?eui|from")
# These could be a reading or a device's name, anywhere but in an uplink.
_IS_RADIO = _test(
    r"(gateway|gw|lrr|lrc|hotspot|station).*|sender|(.*_)?(freq(uency)?\d?|chan(nel)?|rfch)(_.*hz)?"
    r"|sf|dr|data_?rate|bw|bandwidth|mod(u|ulation)?|noise|toa|air_?time|tmst|(payload_)?size"
    r"|hops?(_.*)?|pferror|packet_size|lora|radio"
)


def is_uplink(fields: tuple[str, ...]) -> bool:
    return any(_is_modulation(name) and not is_decoded(name) for name in fields)


def dropped(fields: tuple[str, ...], known: set[str]) -> frozenset[str]:
    """The fields that belong to the transmission. The `known` are the clocks and the key."""
    rest = [name for name in fields if name not in known]
    own = [name for name in rest if not (is_of_the_network(name) or _is_reception(name))]
    if not own and all(map(_is_reception, rest)):
        return frozenset()  # the link is what is measured
    if is_uplink(fields):
        own = _of_the_device(own)
    return frozenset(rest).difference(own)


def sender(fields: tuple[str, ...]) -> tuple[str, ...]:
    """The field that alone names an uplink's device, if there is one."""
    found = (name for name in fields if _IS_SENDER(names.words(name)) and not is_decoded(name))
    return tuple(name for name in found if not any(map(_IS_RADIO, names.parents(name))))[:1]


def is_a_frame(name: str, value: object) -> bool:
    """Whether a text is bytes as they were sent, in hex or in base64."""
    if type(value) is not str or not _HOLDS_BYTES(names.words(name)):
        return False
    return bool(_ARE_BYTES(value))


def is_of_the_network(name: str) -> bool:
    return any(map(_IS_NETWORK, _levels(name)))


def is_decoded(name: str) -> bool:
    return any(map(_IS_DECODED, names.parents(name)))


def is_radio(name: str) -> bool:
    return not is_decoded(name) and any(map(_IS_RADIO, _levels(name)))


def _of_the_device(fields: list[str]) -> list[str]:
    """Of an uplink's fields, those that the device said or that name it."""
    fields = [name for name in fields if not (is_radio(name) or _is_modulation(name))]
    frames = [name for name in fields if _IS_FRAME(names.words(name)) and not is_decoded(name)]
    said = [*filter(is_decoded, fields)]
    if not (said or frames):
        return fields
    if not said:  # a gateway may put what it has decoded beside the frame
        beside = (name for name in fields if names.parents(name) == names.parents(frames[0]))
        said = [*filter(names.is_physical, beside)]
    return said + [name for name in fields if any(map(_IS_IDENTITY, _levels(name)))]


def _is_modulation(name: str) -> bool:
    return bool(_IS_MODULATION(names.words(name))) and not _is_of_the_link(name)


def _is_reception(name: str) -> bool:
    return bool(_IS_RECEPTION(names.words(name))) and not _is_of_the_link(name)


def _is_of_the_link(name: str) -> bool:
    """The device measures its own connection, between its messages too."""
    return any(level.startswith(("wifi", "wlan", "modem", "cell")) for level in _levels(name))


@lru_cache(maxsize=1024)
def _levels(name: str) -> list[str]:
    return [*names.parents(name), names.words(name)]
