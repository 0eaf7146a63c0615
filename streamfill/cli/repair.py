import signal
import sys
from pathlib import Path
from typing import Any

import click

from streamfill.cli import file_flags, options

_BY_SUFFIX = {".csv": "csv", ".jsonl": "jsonl", ".ndjson": "jsonl"}


@click.command("repair")
@click.argument("file", metavar="IN")
@click.option("-o", "--output", default="-", metavar="OUT", help="[default: standard output]")
@click.option(
    "--to", type=click.Choice(["csv", "jsonl"]), help="[default: as OUT is named, or as IN is]"
)
@click.option("--stderr", is_flag=True, help="Add a column with the estimates' standard errors.")
@options.config
@file_flags.hints
@options.stream_flags
def command(
    file: str, output: str, to: str | None, stderr: bool, config: Path | None, **flags: Any
) -> None:
    """Repair a log of CSV or JSON Lines. IN may be - for standard input."""
    settings = file_flags.stream_settings(config, flags)
    suffix = Path(output).suffix.lower()
    if to is None and suffix != Path(file).suffix.lower():
        to = _BY_SUFFIX.get(suffix)

    from streamfill.files import progress, summary, writers
    from streamfill.files.reader import open_log
    from streamfill.files.repair import FileRepair
    from streamfill.files.sink import open_sink
    from streamfill.files.survey import survey

    # Leave by way of an exception, so that the half-written output is removed.
    former = signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    click.get_current_context().call_on_close(lambda: signal.signal(signal.SIGTERM, former))
    with (
        open_log(file, file_flags.given_hints(flags)) as log,
        open_sink(output, log.source.status) as sink,
        progress.shown(log.source, hidden=sink.isatty()),
    ):
        repair = FileRepair(log, survey(log, settings))
        writers.write(log, repair.rows(), sink, to, stderr=stderr)
    click.echo("\n".join(summary.describe(repair)), err=True)
