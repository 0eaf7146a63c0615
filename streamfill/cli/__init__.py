"""The command line. Each command imports what it needs when it runs, so --help is instant."""

import gc
import os
import sys

import click

from streamfill import __version__
from streamfill.cli import bridge, check, cluster, demo, evaluate, kernel, repair, replay, run
from streamfill.errors import StreamfillError


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="streamfill")
def streamfill() -> None:
    """Repair dropped samples in MQTT telemetry, and mark every estimate."""


for module in (run, demo, repair, evaluate, replay, kernel, check, cluster, bridge):
    streamfill.add_command(module.command)


def main() -> None:
    # The matrices here are tiny, and OpenBLAS reserves memory and spins for every core.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        streamfill(prog_name="streamfill")
    except StreamfillError as error:
        click.echo(f"streamfill: {error}", err=True)
        sys.exit(error.exit_code)
    finally:
        gc.freeze()  # the collections at exit would spend a quarter of a second on numba's objects
