"""Why a connection failed or ended, in words that name the cause and the cure."""

import errno
import socket
import ssl
from enum import Enum, auto

from paho.mqtt.properties import Properties

from streamfill.errors import StreamfillError
from streamfill.mqtt import reasons


class Ending(Enum):
    HUNG_UP = auto()  # by the broker, perhaps over a packet: on MQTT 3.1.1 that is how it refuses
    OVERDUE = auto()  # the broker answered pings, but not an earlier packet
    SILENT = auto()  # nothing came at all
    OTHER = auto()


class LinkError(StreamfillError):
    """The connection failed or ended. `code` is the broker's reason code, if it gave one."""

    def __init__(self, cause: str, ending: Ending = Ending.OTHER, code: int = 0) -> None:
        super().__init__(cause)
        self.ending, self.code = ending, code

    def after(self, opening: str) -> "LinkError":
        return LinkError(f"{opening}: {self}", self.ending, self.code)


_OVERLOADED = "it is starting, stopping or overloaded; see its log"
_ELSEWHERE = "set broker to the new address"
_CURES = {
    reasons.UNSUPPORTED_VERSION: "set protocol to auto, or to a version that it speaks",
    reasons.BAD_CLIENT_ID: "choose a client_id that it allows, such as 23 letters and digits",
    reasons.BAD_LOGIN: "check username and password",
    reasons.NOT_AUTHORIZED: "check its access rules",
    reasons.UNAVAILABLE: _OVERLOADED,
    reasons.BUSY: _OVERLOADED,
    reasons.BANNED: "have the ban on this client id, user or address lifted",
    reasons.SHUTTING_DOWN: "wait for it to come back",
    reasons.BAD_AUTHENTICATION_METHOD: "let it accept a password or a client certificate",
    reasons.KEEPALIVE_TIMEOUT: "raise keepalive",
    reasons.TAKEN_OVER: "another client has the same client id, so give each its own",
    reasons.BAD_FILTER: "check its limits on the depth and length of a filter",
    reasons.BAD_TOPIC: "check its limits on the depth and length of a topic, prefix included",
    reasons.TOO_LARGE: "raise its limit on the size of a packet",
    reasons.RATE_TOO_HIGH: "set max_rate to its limit",
    reasons.QUOTA_EXCEEDED: "raise its quota, or set max_rate to stay within it",
    reasons.BAD_PAYLOAD: "have the sender mark as UTF-8 only what is",
    reasons.NO_RETAIN: "let it retain messages",
    reasons.QOS_UNSUPPORTED: "let it offer QoS 1",
    reasons.USE_ANOTHER_SERVER: _ELSEWHERE,
    reasons.SERVER_MOVED: _ELSEWHERE,
    reasons.CONNECTING_TOO_OFTEN: "raise its limit, or find the client that keeps reconnecting",
    reasons.NO_WILDCARDS: "name each topic in full",
}
# With these, a DISCONNECT may be about a packet that we sent.
_ABOUT_A_PACKET = {
    *(0, reasons.FAILURE, reasons.MALFORMED, reasons.PROTOCOL_ERROR, reasons.BROKER_SPECIFIC),
    *(reasons.NOT_AUTHORIZED, reasons.BAD_FILTER, reasons.BAD_TOPIC, reasons.TOO_LARGE),
    *(reasons.QUOTA_EXCEEDED, reasons.BAD_PAYLOAD, reasons.NO_WILDCARDS),
}
_CLIENT_CERTIFICATE_ALERTS = ("CERTIFICATE", "UNKNOWN_CA", "ACCESS_DENIED", "DECRYPT_ERROR")
_NOT_TLS = ("WRONG_VERSION_NUMBER", "RECORD_LAYER_FAILURE", "PACKET_LENGTH_TOO_LONG")
_VERIFY_OUT_OF_DATE = (9, 10)  # OpenSSL's codes
_VERIFY_OTHER_HOST = (62, 64)


def cure(code: int) -> str:
    return _CURES.get(code, "check its log, its access rules and its limits")


def refused(code: int, properties: Properties) -> LinkError:
    """The error for a CONNACK that refuses."""
    told = _told(code, properties)
    if code in (reasons.BAD_LOGIN, reasons.NOT_AUTHORIZED):
        check = "check username and password, and that its access rules allow this client id"
        return LinkError(f"the login was refused ({told}); {check}", code=code)
    return LinkError(f"the broker refused the connection ({told}); {cure(code)}", code=code)


def disconnected(code: int, properties: Properties) -> LinkError:
    """The error for the broker's DISCONNECT."""
    ending = Ending.HUNG_UP if code in _ABOUT_A_PACKET else Ending.OTHER
    return LinkError(f"the broker ended it ({_told(code, properties)}); {cure(code)}", ending, code)


def hung_up() -> LinkError:
    return LinkError("the broker hung up", Ending.HUNG_UP)


def malformed(error: Exception) -> LinkError:
    return LinkError(f"the broker broke the protocol ({error}); try the other protocol version")


def not_mqtt(greeting: bytes) -> LinkError:
    """The error for first bytes that are no CONNACK."""
    if greeting.startswith(b"HTTP/"):
        return LinkError("it answered in HTTP; use ws:// or wss://, or the broker's MQTT port")
    if greeting.startswith((b"\x15\x03", b"\x16\x03")):
        return LinkError("it answered in TLS; use mqtts:// or wss://")
    return LinkError(f"it answered {greeting[:24]!r}, which is not MQTT; check the URL's port")


def of_socket(error: OSError) -> LinkError:
    if isinstance(error, ConnectionResetError | BrokenPipeError | ssl.SSLEOFError):
        return hung_up()
    if isinstance(error, ssl.SSLError):
        return LinkError(_explain_tls(error))
    cause = (error.strerror or str(error)).lower()
    if isinstance(error, socket.gaierror):
        return LinkError(f"its host name does not resolve ({cause}); check the name, and DNS")
    if error.errno == errno.ECONNREFUSED:
        return LinkError("nothing listens there; check the port, and that the broker is running")
    return LinkError(f"{cause}; check the network, the route to that host, and any firewall")


def _explain_tls(error: ssl.SSLError) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        remedy = "set ca_file to the authority that signed it"
        if error.verify_code in _VERIFY_OUT_OF_DATE:
            remedy = "renew it, or set this host's clock"
        elif error.verify_code in _VERIFY_OTHER_HOST:
            remedy = "use the host name that it was issued for"
        return f"its certificate is not trusted ({error.verify_message.rstrip('.')}); {remedy}"
    name = getattr(error, "reason", None) or str(error)
    words = name.lower().replace("_", " ")
    if name in _NOT_TLS:
        return f"it did not answer in TLS ({words}); use mqtt:// or ws://, or its TLS port"
    if "ALERT" in name and any(alert in name for alert in _CLIENT_CERTIFICATE_ALERTS):
        return f"it wants a client certificate that it trusts ({words}); check cert_file"
    return f"TLS failed ({words}); check that it offers TLS 1.2 or later, and any cert_file"


def _told(code: int, properties: Properties) -> str:
    """The reason, and the broker's own words for it."""
    texts = [getattr(properties, name, "") for name in ("ReasonString", "ServerReference")]
    meaning = reasons.reason(code) if code else "no reason given"
    return ": ".join([meaning, *(repr(text[:200]) for text in texts if text)])
