"""What belongs to one transmission, and so is neither copied nor estimated.

A network that forwards a radio frame wraps it in what it knows of the reception. Such an *uplink*
shows itself by a frame counter or by the radio's parameters, whoever's it is. The device's own
words are then in the decoded part, and of the rest only what names the device is carried.
"""

import re
from collections.abc import Callable, Iterable
from functools import lru_cache

from streamfill.streams.detect import names


def _test(pattern: str) -> Callable[[str], object]:
    return re.compile(pattern).fullmatch


# These match one level of a name, in the words that `names` gives.
_IS_FRAME_COUNTER = _test(r"f_?cnt(_up)?")
_IS_MODULATION = _test(
    r"(.*_)?(l?snr|spreading(_factor)?|sp_fact|cod(e|ing)_?rate|hops_away|hop_(start|limit))(_db)?"
    r"|datr|codr|sf|dr|freq(uency)?_mhz"
)
_IS_STRENGTH = _test(r"(.*_)?rssi(_dbm?)?")
_IS_CHECK = _test(r"(.*_)?(chk|cksum|chksum|fcs|lrc)|mid|(packet|pkt)id")
_IS_NETWORK = _test(r"[rt]x_?(info|metadata|pk)|gateways|gws|hotspots|lrrs|base_?stations")
_IS_FRAME = _test(r"(raw_?|frm_?|phy_?)?(data|payload|frame)(_?(raw|hex|base64))?|raw|hex")
_HOLDS_BYTES = _test(r".*(data|payload|frame|telegram|packet|hex|base64|bytes|raw)|raw.*|msg|mic")
_ARE_BYTES = _test(r"(0x)?([0-9a-fA-F]{2}[ :]?){2,}|[\w+/]+==?|(?=.*\d)([A-Za-z0-9+/]{4}){2,}")
_IS_DECODED = _test(r"(.*_)?(decoded|parsed)(_.*)?|object(_json)?|payload(_fields)?|data")
_IS_IDENTITY = _test(r"(.*_)?(ids?|name|eui|addr|f?port|tags|device(_info)?|type)|from|to|cmd")
_IS_THE_STATIONS = _test("lat|lng")  # beside a frame that nobody has decoded
_IS_SENDER = _test(r"(dev(ice)?_?)?eui|from")
# These could be a reading or a device's name, anywhere but in an uplink.
_IS_RADIO = _test(
    r"(gateway|gw|lrr|lrc|hotspot|station).*|sender|(.*_)?(freq(uency)?\d?|chan(nel)?|rfch)(_.*hz)?"
    r"|data_?rate|bw|bandwidth|mod(u|ulation)?|noise|toa|air_?time|tmst|(payload_)?size"
    r"|hops?(_.*)?|pferror|packet_size|lora|radio"
)


def is_uplink(fields: tuple[str, ...]) -> bool:
    outer = [name for name in fields if not is_decoded(name)]
    if any(_IS_FRAME_COUNTER(names.words(name)) for name in outer):
        return True
    if {"from", "to", "sender"} <= {*outer}:  # a mesh has relayed it
        return True
    signs = (_is_modulation, _is_strength, is_of_the_network)
    return sum(any(map(sign, outer)) for sign in signs) >= 2


def dropped(fields: tuple[str, ...], known: set[str], *, has_a_key: bool) -> frozenset[str]:
    """The fields that belong to the transmission. The `known` are the clocks and the key."""
    rest = [name for name in fields if name not in known]
    if all(_is_strength(name) or _is_modulation(name) for name in rest):
        return frozenset()  # the link is what is measured
    own = [n for n in rest if not (is_of_the_network(n) or _IS_CHECK(names.words(n)))]
    if is_uplink(fields):
        own = [*of_the_device(own), *filter(_identifies, own)]
    elif has_a_key:  # a receiver says whom it has heard, and how well
        own = [name for name in own if not _is_strength(name)]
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


def of_the_device(fields: Iterable[str]) -> list[str]:
    """Of an uplink's fields, those that the device itself said."""
    fields = [n for n in fields if not (is_radio(n) or _is_modulation(n) or _is_strength(n))]
    if decoded := [*filter(is_decoded, fields)]:
        return decoded
    frame = next((name for name in fields if _IS_FRAME(names.words(name))), None)
    if frame is None:
        return [name for name in fields if not _identifies(name)]
    # A gateway may put what it has decoded beside the frame.
    beside = (name for name in fields if names.parents(name) == names.parents(frame))
    return [n for n in beside if names.is_physical(n) and not _IS_THE_STATIONS(names.words(n))]


def _identifies(name: str) -> bool:
    return not is_radio(name) and any(map(_IS_IDENTITY, _levels(name)))


def _is_modulation(name: str) -> bool:
    return bool(_IS_MODULATION(names.words(name))) and not _is_of_the_link(name)


def _is_strength(name: str) -> bool:
    return bool(_IS_STRENGTH(names.words(name))) and not _is_of_the_link(name)


def _is_of_the_link(name: str) -> bool:
    """The device measures its own connection, between its messages too."""
    return any(level.startswith(("wifi", "wlan", "modem", "cell")) for level in _levels(name))


@lru_cache(maxsize=1024)
def _levels(name: str) -> list[str]:
    return [*names.parents(name), names.words(name)]
