"""What we offer in CONNECT, and what the broker grants in CONNACK."""

from dataclasses import dataclass

from paho.mqtt.properties import Properties

from streamfill.mqtt.reasons import NO_RETAIN, QOS_UNSUPPORTED
from streamfill.mqtt.session import Session
from streamfill.settings.model import Settings
from streamfill.settings.values import spell_duration

WINDOW = 128  # unacknowledged messages, each way
_WINDOW_3_1_1 = 100  # a broker cannot state its limit there, and this is AWS IoT Core's
_LARGEST_PACKET = 268_435_455
_FOR_EVER_S = 2**32 - 1


@dataclass(frozen=True)
class Offer:
    v5: bool
    will: bool
    retain: bool = True  # of the will. A broker that refuses it there refuses it in a publish
    qos: int = 1  # likewise


@dataclass
class Grant:
    window: int  # publishes that may await their answer
    largest_packet: int
    retain: bool
    qos: int
    wildcards: bool
    shows_retain: bool  # live messages can come with the flag as it was published
    keepalive_s: float
    session_expiry_s: int


def asked_expiry_s(settings: Settings, session: Session) -> int:
    return min(round(settings.session_expiry), _FOR_EVER_S) if session.persistent else 0


def granted(settings: Settings, session: Session, offer: Offer, connack: Properties) -> Grant:
    def stated(name: str, default: int) -> int:
        return getattr(connack, name, default)

    keepalive_s = min(max(1.0, settings.keepalive), 65535)
    return Grant(
        window=min(WINDOW, stated("ReceiveMaximum", WINDOW)) if offer.v5 else _WINDOW_3_1_1,
        largest_packet=min(_LARGEST_PACKET, stated("MaximumPacketSize", _LARGEST_PACKET)),
        retain=offer.retain and bool(stated("RetainAvailable", 1)) and not session.lacks(NO_RETAIN),
        qos=0 if session.lacks(QOS_UNSUPPORTED) else min(offer.qos, stated("MaximumQoS", 1)),
        wildcards=bool(stated("WildcardSubscriptionAvailable", 1)),
        shows_retain=offer.v5 and bool(stated("SubscriptionIdentifierAvailable", 1)),
        keepalive_s=min(keepalive_s, stated("ServerKeepAlive", 0) or keepalive_s),
        session_expiry_s=stated("SessionExpiryInterval", asked_expiry_s(settings, session)),
    )


def shortfalls(settings: Settings, session: Session, offer: Offer, grant: Grant) -> list[str]:
    """Each guarantee that is lost on these terms."""
    lost = []
    if not grant.retain:
        lost.append("does not retain messages, so output and status go out without the retain flag")
    if not grant.qos:
        lost.append("offers only QoS 0, so it resends nothing, and may discard output unnoticed")
    if session.will_topic and not offer.will:
        lost.append(
            f"refuses a will on {session.will_topic!r}, so a crash will not be announced; "
            "check its access rules"
        )
    if grant.session_expiry_s < (asked_s := asked_expiry_s(settings, session)):
        kept = spell_duration(grant.session_expiry_s) if grant.session_expiry_s else "no time"
        lost.append(
            f"keeps our session for {kept}, not the {spell_duration(asked_s)} of session_expiry, "
            "so a longer absence loses the messages that it had queued"
        )
    return [f"the broker {text}" for text in lost]
