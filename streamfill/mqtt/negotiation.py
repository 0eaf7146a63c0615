"""Connect on the best terms that the broker accepts.

Where it says what it objects to, we offer less at once. Where it only hangs up, stays silent or is
vague, that may as well be a passing fault, and lesser terms would then last as long as the
connection. So a throwaway session first shows that the broker is there, and then the best terms
get a second try. Every connection starts from the best terms again.
"""

import secrets
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import replace

from streamfill.mqtt import reasons, terms
from streamfill.mqtt.credentials import endpoint
from streamfill.mqtt.failures import Ending, LinkError
from streamfill.mqtt.link import Link, Listener
from streamfill.mqtt.session import Session
from streamfill.mqtt.terms import Offer
from streamfill.settings.model import Settings

_PATIENCE_S = 10.0  # for a CONNACK, and at most three keep-alives
_SHORT_PATIENCE_S = 2.0  # for one to MQTT 5, from a broker that has answered only 3.1.1
_GARBLED = (reasons.MALFORMED, reasons.PROTOCOL_ERROR)
_MAY_BE_THE_WILL = (
    reasons.FAILURE,
    reasons.BROKER_SPECIFIC,
    reasons.NOT_AUTHORIZED,
    reasons.BAD_TOPIC,
)


@asynccontextmanager
async def connect(settings: Settings, session: Session, listener: Listener) -> AsyncIterator[Link]:
    """Raises LinkError with the cause and its cure."""
    link = await _Negotiation(settings, session, listener).run()
    try:
        for shortfall in terms.shortfalls(settings, session, link.offer, link.grant):
            session.warn(shortfall)
        yield link
    finally:
        link.close()


class _Negotiation:
    def __init__(self, settings: Settings, session: Session, listener: Listener) -> None:
        self._settings, self._session, self._listener = settings, session, listener
        self._target = endpoint(settings)
        self._patience_s = min(_PATIENCE_S, 3 * max(1.0, settings.keepalive))
        self._patience_5_s = _SHORT_PATIENCE_S if session.ignores_mqtt_5 else self._patience_s

    async def run(self) -> Link:
        offer = Offer(self._settings.protocol != "3.1.1", bool(self._session.will_topic))
        probed = ignored = False
        while True:
            link = Link(self._settings, self._target, self._session, offer, self._listener)
            try:
                await link.open(self._patience_5_s if offer.v5 else self._patience_s)
            except LinkError as error:
                failure, ignored = error, ignored or error.ending is Ending.SILENT
            else:
                self._session.ignores_mqtt_5 = ignored and not offer.v5
                return link
            if stated := self._as_told(offer, failure):
                offer = stated
            elif not (guess := self._guess(offer, failure)):
                break
            elif probed:
                offer = guess
            elif not (probed := await self._probe(guess, failure)):
                break
        self._session.ignores_mqtt_5 = False
        raise _with_cure(failure).after(f"cannot connect to {self._target.label}")

    def _as_told(self, offer: Offer, failure: LinkError) -> Offer | None:
        """Lesser terms, if the broker has said what it objects to."""
        if failure.code == reasons.UNSUPPORTED_VERSION and self._may_fall_back(offer):
            return replace(offer, v5=False)
        if failure.code == reasons.NO_RETAIN and offer.retain:
            return replace(offer, retain=False)
        if failure.code == reasons.QOS_UNSUPPORTED and offer.qos:
            return replace(offer, qos=0)
        return None

    def _guess(self, offer: Offer, failure: LinkError) -> Offer | None:
        """The next lesser terms that might mend a failure which says little."""
        unanswered = failure.ending in (Ending.HUNG_UP, Ending.SILENT)
        if (unanswered or failure.code in _GARBLED) and self._may_fall_back(offer):
            return replace(offer, v5=False)
        if not offer.will:
            return None
        if failure.ending is Ending.HUNG_UP and not offer.v5:  # 3.1.1 has no codes for these
            if offer.retain:
                return replace(offer, retain=False)
            if offer.qos:
                return replace(offer, retain=True, qos=0)
        if failure.ending is Ending.HUNG_UP or failure.code in _MAY_BE_THE_WILL:
            return Offer(offer.v5, will=False)
        return None

    def _may_fall_back(self, offer: Offer) -> bool:
        return offer.v5 and self._settings.protocol == "auto"

    async def _probe(self, guess: Offer, failure: LinkError) -> bool:
        """Whether the plainest of connections fares better. It leaves our session's queue alone."""
        session, began = Session(f"streamfill{secrets.token_hex(4)}"), time.monotonic()
        link = Link(self._settings, self._target, session, Offer(guess.v5, will=False), None)
        try:
            await link.open(self._patience_s)
            link.close()
        except LinkError as refusal:  # even that shows a broker that answers
            if failure.code or not refusal.code:
                return False
        if not guess.v5:
            self._patience_5_s = _SHORT_PATIENCE_S + 2 * (time.monotonic() - began)
        return True


def _with_cure(failure: LinkError) -> LinkError:
    if failure.ending is not Ending.HUNG_UP or failure.code:
        return failure
    check = "check the URL's scheme and port, protocol, any cert_file, and its log"
    return LinkError(f"{failure} without answering MQTT; {check}", failure.ending)
