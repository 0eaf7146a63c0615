import gc
import re
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from streamfill.cli import file_flags, options

_BY_SUFFIX = {".csv": "csv", ".jsonl": "jsonl", ".ndjson": "jsonl"}
_NOT_WRITTEN = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".parquet", ".zip")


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
    """Repair a log: a table, JSON Lines, line protocol, or a dump of MQTT messages.

    IN may be compressed, a workbook or Parquet, or - for standard input.
    """
    settings = file_flags.stream_settings(config, flags)
    suffix = _suffix(output)
    if suffix in _NOT_WRITTEN:
        raise click.UsageError(f"{suffix} files are read but not written; name OUT .csv or .jsonl")
    if to is None and suffix != _suffix(file):
        to = _BY_SUFFIX.get(suffix)

    click.get_current_context().with_resource(_seldom_collecting())
    from streamfill.files import progress, summary, writers
    from streamfill.files.dump_repair import DumpRepair
    from streamfill.files.layout import infer_layout
    from streamfill.files.lines.dump import Dump
    from streamfill.files.reader import open_log
    from streamfill.files.repair import FileRepair
    from streamfill.files.sink import compressing, open_sink

    # Leave by way of an exception, so that the half-written output is removed.
    former = signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    click.get_current_context().call_on_close(lambda: signal.signal(signal.SIGTERM, former))
    with (
        open_log(file, file_flags.given_hints(flags)) as log,
        open_sink(output, log.source.status) as sink,
        progress.shown(log.source, hidden=sink.isatty()),
        compressing(sink, output) as packed,
    ):
        if isinstance(log, Dump):
            repair: FileRepair | DumpRepair = DumpRepair(log, settings)
        else:
            repair = FileRepair(log, infer_layout(log, settings))
        writers.write(repair, packed, to, stderr=stderr)
    for line in summary.describe(repair):
        click.secho(line, err=True, bold=line.startswith(summary.WARNING) or None)


@contextmanager
def _seldom_collecting() -> Iterator[None]:
    """Rows make no cycles, but so many objects that looking for some takes a tenth of the time."""
    usual = gc.get_threshold()
    gc.set_threshold(100_000)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def _suffix(name: str) -> str:
    """The one that tells the form, before any that tells the compression."""
    return Path(re.sub(r"\.(gz|bz2|xz)$", "", name.lower())).suffix
