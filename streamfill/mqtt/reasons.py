"""MQTT reason codes."""

from contextlib import suppress

from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.reasoncodes import ReasonCode

FAILURE = 0x80  # codes from here up are refusals
UNSUPPORTED_VERSION = 0x84
LOGIN_REFUSED = (0x86, 0x87)
BAD_TOPIC = 0x90
TOO_LARGE = 0x95
BAD_PAYLOAD = 0x99


def reason(code: int) -> str:
    """The meaning of a refusal's reason code."""
    for packet_type in (PacketTypes.PUBACK, PacketTypes.SUBACK, PacketTypes.DISCONNECT):
        with suppress(KeyError, ValueError):
            return str(ReasonCode(packet_type, identifier=code)).lower()
    return f"reason code {code}"
