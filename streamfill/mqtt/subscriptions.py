"""Subscribe within what brokers allow, so that a refused filter costs that filter alone."""

import asyncio
import time

from streamfill.mqtt import failures, reasons
from streamfill.mqtt.failures import Ending, LinkError
from streamfill.mqtt.link import Link

RETRY_S = 5.0
_PER_PACKET = 8  # AWS IoT Core hangs up on more
_PER_SECOND = 4  # packets; Azure Event Grid allows five
_HANGUPS = 3  # in a row on one filter, before it counts as refused
_REST_S = 300.0  # since each further try costs the connection
_HUNG_UP = 0x100  # in place of a reason code

Refusals = dict[str, int]  # the reason code for each filter that was refused


async def subscribe(link: Link, patterns: list[str], *, again: bool = False) -> Refusals:
    """Raises LinkError. `again` is as for `Link.subscribe`."""
    codes = _known_refusals(link, patterns)
    asked = [pattern for pattern in patterns if pattern not in codes]
    hangups = link.session.hangups_by_filter
    trusted = [pattern for pattern in asked if not hangups[pattern]]
    suspects = sorted(set(asked) - set(trusted), key=lambda pattern: (hangups[pattern], pattern))
    batches = _in_batches(trusted) + [[pattern] for pattern in suspects]
    for number, batch in enumerate(batches):
        await _pause(link, number)
        codes.update(zip(batch, await _subscribe_batch(link, batch, again), strict=True))
    if 0 in codes.values() and link.grant.qos:
        link.session.warn("the broker granted only QoS 0, so it will not resend what a crash loses")
    return {pattern: code for pattern, code in codes.items() if code >= reasons.FAILURE}


async def unsubscribe(link: Link, patterns: list[str]) -> None:
    for number, batch in enumerate(_in_batches(patterns)):
        await _pause(link, number)
        await link.unsubscribe(batch)


def explain(refusals: Refusals) -> str:
    listed = ", ".join(f"{pattern!r} ({_meaning(code)})" for pattern, code in refusals.items())
    cure = "check its access rules, and its limits on the number and depth of filters"
    if reasons.NO_WILDCARDS in refusals.values():
        cure = failures.cure(reasons.NO_WILDCARDS)
    elif "#" in refusals:
        cure = "some brokers deny '#' by default, so allow it or give narrower filters"
    return f"the broker refused the subscription to {listed}; {cure}"


def _known_refusals(link: Link, patterns: list[str]) -> Refusals:
    """Filters that the broker would hang up on."""
    session, refusals = link.session, {}
    for pattern in patterns:
        if not link.grant.wildcards and ("#" in pattern or "+" in pattern):
            refusals[pattern] = reasons.NO_WILDCARDS
        elif time.monotonic() < session.filters_rest_until.get(pattern, 0):
            refusals[pattern] = _HUNG_UP
    return refusals


async def _subscribe_batch(link: Link, batch: list[str], again: bool) -> list[int]:
    session = link.session
    try:
        codes = await link.subscribe(batch, again=again)
    except LinkError as failure:
        if failure.ending not in (Ending.HUNG_UP, Ending.OVERDUE):
            raise
        for pattern in batch:
            session.hangups_by_filter[pattern] += 1
            if (excess := session.hangups_by_filter[pattern] - _HANGUPS) >= 0:
                rest_s = min(_REST_S, RETRY_S * 3 ** min(excess, 4))
                session.filters_rest_until[pattern] = time.monotonic() + rest_s
        during = f"that was while subscribing to {', '.join(map(repr, batch))}"
        raise LinkError(f"{failure}; {during}", failure.ending, failure.code) from None
    for pattern in batch:
        del session.hangups_by_filter[pattern]
    return codes


def _in_batches(patterns: list[str]) -> list[list[str]]:
    return [patterns[at : at + _PER_PACKET] for at in range(0, len(patterns), _PER_PACKET)]


async def _pause(link: Link, number: int) -> None:
    """A broker that limits the rate of publishes limits that of subscriptions too."""
    if number and link.max_rate:
        await asyncio.sleep(1 / _PER_SECOND)


def _meaning(code: int) -> str:
    return "it hangs up, or never answers" if code == _HUNG_UP else reasons.reason(code)
