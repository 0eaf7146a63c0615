from pathlib import Path

import click
from msgspec.structs import replace

from streamfill.settings.load import load


@click.command("check")
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--no-credentials", is_flag=True, help="Do not open the password or certificates.")
def command(file: Path, no_credentials: bool) -> None:
    """Validate a configuration, offline."""
    from streamfill.mqtt.credentials import endpoint

    settings = load(file, {})
    if no_credentials:
        settings = replace(settings, password_file=None, ca_file=None, cert_file=None)
    broker = endpoint(settings).label
    click.echo(f"{file}: ok; repairs {', '.join(settings.topics)} on {broker}")
    for index, stream in enumerate(settings.streams):
        if settings.shadows(index):
            click.echo(
                f"warning: stream[{index}] ({stream.topic}) never applies, because an earlier "
                "table matches all of its topics; put the narrower filter first",
                err=True,
            )
        wait_s = (stream.period or 0) * stream.lookahead
        if wait_s > stream.max_delay and stream.uses_named_kernel:
            click.echo(
                f"warning: stream[{index}].max_delay cuts short the lookahead of method "
                f"{stream.method}, which takes {wait_s:g}s to arrive",
                err=True,
            )
