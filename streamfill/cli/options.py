"""Flags made from the tables of settings. Their values stay text until the settings are loaded."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from streamfill.settings.model import STREAM_OPTIONS, Options

Command = TypeVar("Command", bound=Callable[..., Any])

config = click.option(
    "-c", "--config", type=click.Path(path_type=Path), metavar="FILE", help="TOML configuration."
)
topics = click.option(
    "--topic", multiple=True, metavar="FILTER", help="MQTT filter to take in. Repeats."
)


def flags(options: Options) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for key, option in reversed(list(options.items())):
            name = f"--{key.replace('_', '-')}"
            if option.metavar:
                flag = click.option(
                    name, metavar=option.metavar, help=option.help, multiple=option.repeats
                )
                command = flag(command)
            else:
                switch = f"{name}/--no-{name[2:]}"
                command = click.option(switch, default=None, help=option.help)(command)
        return command

    return decorate


def stream_flags(command: Command) -> Command:
    field = click.option(
        "--field",
        multiple=True,
        metavar="NAME.SETTING=VALUE",
        help="A field's kind, min, max or missing, as in wind.dir.kind=angle. Repeats.",
    )
    return flags(STREAM_OPTIONS)(field(command))
