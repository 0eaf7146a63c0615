"""A progress bar, for a terminal only."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

from streamfill.files.source import Source

Item = TypeVar("Item")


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
        task = bar.add_task(
            source.label[-32:], total=source.size_bytes, completed=source.read_bytes
        )
        source.on_read = lambda: bar.update(task, completed=source.read_bytes)
        yield


def tracked(items: Sequence[Item]) -> Iterable[Item]:
    """Hand out the items, and show how many are done."""
    if not sys.stderr.isatty():
        return items
    from rich.console import Console
    from rich.progress import track

    return track(items, "testing the methods", console=Console(stderr=True), transient=True)
