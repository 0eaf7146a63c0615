from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click

from streamfill.cli import file_flags, options

_PATTERNS = ("singles", "bursts", "own")


@click.command("evaluate")
@click.argument("file", metavar="IN")
@click.option("--report", metavar="FILE.html", help="Also write the findings, with plots.")
@click.option(
    "--pattern",
    type=click.Choice(_PATTERNS),
    multiple=True,
    help="What to hide; own is gaps like the file's. Repeats.  [default: all]",
)
@click.option("--column", multiple=True, metavar="NAME", help="Only this column. Repeats.")
@click.option(
    "--rows", type=click.IntRange(100), default=20000, show_default=True, help="Use no more rows."
)
@click.option("--seed", type=click.IntRange(0), default=0, help="Decides what is hidden.")
@options.config
@file_flags.hints
@options.stream_flags
def command(
    file: str,
    report: str | None,
    pattern: tuple[str, ...],
    column: tuple[str, ...],
    rows: int,
    seed: int,
    config: Path | None,
    **flags: Any,
) -> None:
    """Hide samples of a recording, and rank the methods by how well they recover them."""
    settings = file_flags.stream_settings(config, flags)

    from streamfill.files import progress
    from streamfill.files.evaluation import findings, recording
    from streamfill.files.evaluation.report import render
    from streamfill.files.layout import infer_layout
    from streamfill.files.reader import open_log
    from streamfill.files.sink import open_sink

    with open_log(file, file_flags.given_hints(flags)) as log, ExitStack() as stack:
        # Opened first, so that a bad path fails before the work rather than after it.
        sink = stack.enter_context(open_sink(report, log.source.status)) if report else None
        loaded = recording.load(log, infer_layout(log, settings), column, rows)
        found = findings.evaluate(loaded, pattern or _PATTERNS, settings, seed, progress.tracked)
        if sink:
            sink.write(render(found, settings.n).encode())
    click.echo(found.text(), err=report == "-")
