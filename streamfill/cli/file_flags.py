"""The flags that every command which reads a log takes."""

import codecs
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from streamfill.errors import ConfigError
from streamfill.files.log import Hints
from streamfill.formats import registry
from streamfill.settings.load import load
from streamfill.settings.model import StreamSettings

Command = TypeVar("Command", bound=Callable[..., Any])

_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": "blanks"}


def _encoding(context: click.Context, parameter: click.Parameter, name: str | None) -> str | None:
    try:
        if name:
            b"0,\xff".decode(name, "replace")  # refuses codecs that are not for text
        return codecs.lookup(name).name if name else None
    except (LookupError, UnicodeError):
        raise click.BadParameter("expected a name such as utf-8, cp1251 or shift_jis") from None


def _delimiter(context: click.Context, parameter: click.Parameter, text: str | None) -> str | None:
    if text is None or text in _DELIMITERS:
        return text and _DELIMITERS[text]
    if len(text) != 1 or text in '"\r\n':
        raise click.BadParameter("expected one character, tab or space")
    return text


def hints(command: Command) -> Command:
    """Add a flag for each of the Hints."""
    options = (
        click.option("--encoding", callback=_encoding, metavar="NAME", help="As cp1251 or gbk."),
        click.option("--delimiter", callback=_delimiter, metavar="CHAR", help="Or tab, or space."),
        click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark."),
        click.option(
            "--date-order",
            type=click.Choice(["dmy", "mdy", "ymd"]),
            help="Of day, month and year in 01/02/03.",
        ),
        click.option(
            "--header-line", type=click.IntRange(0), metavar="N", help="Line of the names, or 0."
        ),
        click.option("--sheet", metavar="NAME", help="Of a workbook.  [default: the first]"),
    )
    for option in reversed(options):
        command = option(command)
    return command


def given_hints(flags: dict[str, Any]) -> Hints:
    return Hints(**{name: flags[name] for name in Hints.__struct_fields__})


def stream_settings(config: Path | None, flags: dict[str, Any]) -> StreamSettings:
    """A file has no topic, so a configuration's first [[stream]] table applies."""
    settings = load(config, flags, need_topic=False)
    stream = settings.streams[0] if settings.streams else settings.fallback
    if stream.format and not registry.named(stream.format).fits_a_row:
        raise ConfigError(
            f"format: {stream.format} is read only in a dump of messages, unasked; leave it out"
        )
    return stream
