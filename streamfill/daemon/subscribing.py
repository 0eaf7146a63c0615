"""The subscriptions of the daemon, the dry run and the bridge."""

from streamfill.mqtt import subscriptions
from streamfill.mqtt.link import Link
from streamfill.mqtt.subscriptions import Refusals
from streamfill.relay.topics import ANNOUNCEMENTS, Topics


async def subscribe(link: Link, topics: Topics) -> Refusals:
    """Raises LinkError. A broker that refuses only the announcements has no peer to tell us of."""
    if topics.could_loop:  # first, so that a peer is known before its retained output comes
        await subscriptions.subscribe(link, [ANNOUNCEMENTS], again=True)
    return await subscriptions.subscribe(link, topics.subscriptions)
