import math
import secrets
import time
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import click

from streamfill.cli import file_flags, options
from streamfill.errors import ConfigError, StreamfillError
from streamfill.settings import filters
from streamfill.settings.load import load
from streamfill.settings.model import CONNECTION_OPTIONS, STREAM_OPTIONS, Settings

if TYPE_CHECKING:
    from streamfill.files.replay.publisher import Publisher

_CONNECTION = {name: option for name, option in CONNECTION_OPTIONS.items() if name != "client_id"}
_CLOCKS = {name: STREAM_OPTIONS[name] for name in ("key", "sequence", "time", "timezone")}


@click.command("replay", context_settings={"show_default": True})
@click.argument("file", metavar="IN")
@click.option("--topic", required=True, metavar="TOPIC", help="Where to publish.")
@click.option(
    "--loss",
    type=click.FloatRange(0, 1, max_open=True),
    default=0.05,
    metavar="P",
    help="The share of messages to drop.",
)
@click.option(
    "--rate",
    type=click.FloatRange(1e-4, 1e5),
    default=100.0,
    metavar="HZ",
    help="Rows a second.",
)
@click.option("--seed", type=int, default=0, help="Decides which messages are dropped.")
@options.flags(_CONNECTION)
@options.flags(_CLOCKS)
@file_flags.hints
def command(file: str, topic: str, loss: float, rate: float, seed: int, **flags: Any) -> None:
    """Publish a recording as JSON messages, dropping some of them."""
    if math.isnan(loss + rate):
        raise click.UsageError("--loss and --rate must be numbers")
    if not filters.is_topic(topic):
        raise ConfigError(f"topic: expected a topic without + or #, not {topic!r}")
    settings = load(None, flags, need_topic=False)

    import asyncio

    from streamfill.files.layout import infer_layout
    from streamfill.files.reader import open_log
    from streamfill.files.replay import playback
    from streamfill.files.replay.publisher import Publisher

    with open_log(file, file_flags.given_hints(flags)) as log:
        layout, publisher = infer_layout(log, settings.fallback), Publisher(topic, rate)
        payloads = playback.payloads(log, layout, rate, time.time())
        asyncio.run(
            _publish(settings, publisher, playback.lossy(payloads, loss, seed, layout.devices))
        )
    total = publisher.sent + publisher.dropped
    click.echo(f"published {publisher.sent} of {total} rows; dropped {publisher.dropped}", err=True)


async def _publish(
    settings: Settings, publisher: "Publisher", payloads: Iterable[bytes | None]
) -> None:
    from streamfill.mqtt.link import Unsendable
    from streamfill.mqtt.negotiation import connect
    from streamfill.mqtt.session import Session

    # A broker drops the older of two clients with one id, so this is never the daemon's.
    async with connect(settings, Session(f"replay-{secrets.token_hex(6)}"), publisher) as link:
        pace = f"{publisher.rate_hz:g} rows a second"
        click.echo(f"publishing {pace} on {publisher.topic} at {link.label}", err=True)
        try:
            await publisher.publish(link, payloads)
        except Unsendable:
            raise StreamfillError(f"a row is too large for {link.label}; raise its limit") from None
