"""A progress bar, for a terminal only."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from streamfill.files.source import Source


@contextmanager
def shown(source: Source, *, hidden: bool = False) -> Iterator[None]:
    """Show how much of the source has been read."""
    if hidden or not sys.stderr.isatty():
        yield
        return
    from rich import progress
    from rich.console import Console

    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.DownloadColumn(),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        refresh_per_second=4,
    ) as bar:
        task = bar.add_task(source.label[-32:], total=source.size_bytes)
        source.on_read = lambda count: bar.update(task, completed=count)
        yield
