"""MQTT reason codes. Those of MQTT 3.1.1's CONNACK are translated into these."""

from contextlib import suppress

from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.reasoncodes import ReasonCode

FAILURE = 0x80  # codes from here up are refusals
MALFORMED = 0x81
PROTOCOL_ERROR = 0x82
BROKER_SPECIFIC = 0x83
UNSUPPORTED_VERSION = 0x84
BAD_CLIENT_ID = 0x85
BAD_LOGIN = 0x86
NOT_AUTHORIZED = 0x87
UNAVAILABLE = 0x88
BUSY = 0x89
BANNED = 0x8A
SHUTTING_DOWN = 0x8B
BAD_AUTHENTICATION_METHOD = 0x8C
KEEPALIVE_TIMEOUT = 0x8D
TAKEN_OVER = 0x8E
BAD_FILTER = 0x8F
BAD_TOPIC = 0x90
TOO_LARGE = 0x95
RATE_TOO_HIGH = 0x96
QUOTA_EXCEEDED = 0x97
BAD_PAYLOAD = 0x99
NO_RETAIN = 0x9A
QOS_UNSUPPORTED = 0x9B
USE_ANOTHER_SERVER = 0x9C
SERVER_MOVED = 0x9D
CONNECTING_TOO_OFTEN = 0x9F
NO_WILDCARDS = 0xA2

FROM_3_1_1 = {
    1: UNSUPPORTED_VERSION,
    2: BAD_CLIENT_ID,
    3: UNAVAILABLE,
    4: BAD_LOGIN,
    5: NOT_AUTHORIZED,
}
_PACKETS = (PacketTypes.PUBACK, PacketTypes.SUBACK, PacketTypes.DISCONNECT, PacketTypes.CONNACK)


def reason(code: int) -> str:
    """The meaning of a refusal's reason code."""
    for packet_type in _PACKETS:
        with suppress(KeyError, ValueError):
            return str(ReasonCode(packet_type, identifier=code)).lower()
    return f"reason code {code}"
