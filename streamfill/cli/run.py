import os
import signal
from pathlib import Path
from typing import Any

import click

from streamfill.cli import options
from streamfill.settings.load import load
from streamfill.settings.model import DAEMON_OPTIONS


@click.command("run")
@options.config
@options.topics
@click.option("--dry-run", is_flag=True, help="Listen and report; publish nothing.")
@click.option(
    "--duration",
    type=click.FloatRange(0, min_open=True),
    metavar="SECONDS",
    help="How long a dry run listens.  [default: 30]",
)
@options.flags(DAEMON_OPTIONS)
@options.stream_flags
def command(config: Path | None, dry_run: bool, duration: float | None, **flags: Any) -> None:
    """Repair live MQTT streams, and republish them under repaired/."""
    if duration and not dry_run:
        raise click.UsageError("--duration goes with --dry-run")
    settings = load(config, flags)

    # The imports take a second, and the daemon's own handlers come after them.
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: os._exit(0))

    import asyncio

    from streamfill.daemon import logs

    logs.configure(settings.log_format, settings.log_level)
    if dry_run:
        from streamfill.daemon.dry_run import listen

        click.echo(listen.run(settings, duration or 30.0))
    else:
        from streamfill.daemon import service

        asyncio.run(service.run(settings, lambda: load(config, flags)))
