"""Gather settings. A flag beats a STREAMFILL_* variable, which beats the file."""

import os
import platform
import tomllib
from collections.abc import Iterable, Mapping
from datetime import timedelta
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from streamfill.errors import ConfigError
from streamfill.settings import filters, values
from streamfill.settings.model import (
    DAEMON_OPTIONS,
    FIELD_OPTIONS,
    STREAM_OPTIONS,
    FieldSettings,
    Option,
    Options,
    Settings,
    StreamSettings,
)

_TOPIC: Options = {"topic": Option(values.topic_filter, "FILTER", "")}


def load(
    path: Path | None,
    flags: Mapping[str, Any],
    *,
    need_topic: bool = True,
    variables: Mapping[str, str] = os.environ,
) -> Settings:
    """`flags` maps settings to their text, or to None. `topic` and `field` map to lists."""
    document = _read(path) if path else {}
    tables = _stream_tables(document.pop("stream", []))
    top = _parse(document, DAEMON_OPTIONS, "") | _overrides(flags, variables, DAEMON_OPTIONS)
    top.setdefault("client_id", f"streamfill-{platform.node()}")
    top["state_dir"] = os.path.expanduser(top.get("state_dir") or _state_dir(top["client_id"]))  # noqa: PTH111

    streams = []
    for index, table in enumerate(tables):
        if need_topic and "topic" not in table:
            raise ConfigError(f'stream[{index}].topic: is required; use "#" for every topic')
        streams.append(_stream(table, flags, variables, f"stream[{index}]."))
    asked = flags.get("topic") or filter(None, [variables.get("STREAMFILL_TOPIC")])
    topics = [_parse({"topic": topic}, _TOPIC, "")["topic"] for topic in asked]
    settings = Settings(
        **top,
        topics=tuple(topics or (stream.topic for stream in streams)),
        streams=tuple(streams),
        fallback=_stream({}, flags, variables, ""),
    )
    _check(settings, need_topic)
    return settings


def from_keywords(
    given: Mapping[str, Any],
    path: Path | None = None,
    also: Iterable[str] = (),
    variables: Mapping[str, str] | None = None,
) -> Settings:
    """From a Python call: the stream settings, and `also` these. They beat the file.

    Of the environment, only `variables` are read.

    Raises TypeError for an unknown name, and ValueError for a wrong value.
    """
    known = [*STREAM_OPTIONS, "fields", *also]
    if unknown := given.keys() - known:
        raise TypeError(f"unknown setting {min(unknown)!r}; expected one of {', '.join(known)}")
    flags = _as_in_a_file(given)
    if not _is_table_of_tables(flags.get("fields", {})):
        raise ValueError('fields: expected a dict for each, such as {"wind": {"kind": "angle"}}')
    try:
        return load(path, flags, need_topic=False, variables=variables or {})
    except ConfigError as error:
        raise ValueError(str(error)) from None


def _as_in_a_file(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _as_in_a_file(own) for key, own in value.items() if own is not None}
    if isinstance(value, timedelta):
        return f"{value.total_seconds():f}s"
    if isinstance(value, list | tuple | set):
        return [_as_in_a_file(item) for item in value]
    if hasattr(value, "dtype"):  # numpy's. It would give nanoseconds as a bare number.
        plain = value.astype("m8[us]") if value.dtype.kind == "m" else value
        return _as_in_a_file(plain.tolist())
    return value


def password(settings: Settings) -> str | None:
    """Kept out of Settings, so that nothing which prints them can leak it."""
    if secret := os.environ.get("STREAMFILL_PASSWORD"):
        return secret
    if settings.password_file is None:
        return None
    try:
        return Path(settings.password_file).read_text("utf-8").rstrip("\r\n")
    except OSError as error:
        raise ConfigError(f"password_file: {settings.password_file}: {error.strerror}") from None
    except UnicodeError:
        raise ConfigError(f"password_file: {settings.password_file} is not UTF-8") from None


def _read(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text("utf-8-sig"))
    except OSError as error:
        raise ConfigError(f"{path}: cannot read the configuration: {error.strerror}") from None
    except ValueError as error:
        raise ConfigError(f"{path}: not valid TOML in UTF-8: {error}") from None


def _stream_tables(tables: object) -> list[dict[str, Any]]:
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise ConfigError("stream: expected tables, each headed [[stream]]")
    return tables


def _parse(table: Mapping[str, Any], options: Options, where: str) -> dict[str, Any]:
    parsed = {}
    for key, value in table.items():
        if key not in options:
            raise ConfigError(f"{where}{key}: unknown setting; {_advice(key, options)}")
        try:
            parsed[key] = options[key].parse(value)
        except ValueError as error:
            shown = "" if key == "broker" else f", not {value!r}"  # a URL may hold a password
            raise ConfigError(f"{where}{key}: {error}{shown}") from None
    return parsed


def _advice(key: str, options: Options) -> str:
    if key == "password":
        return "use STREAMFILL_PASSWORD or password_file"
    if key in DAEMON_OPTIONS:
        return "it belongs at the top of the file, before any table"
    if key in STREAM_OPTIONS or key in ("topic", "fields"):
        return "it belongs in a [[stream]] table"
    close = get_close_matches(key, [*options, "stream"], n=1)
    return f"did you mean {close[0]}?" if close else f"expected one of {', '.join(options)}"


def _overrides(
    flags: Mapping[str, Any], variables: Mapping[str, str], options: Options
) -> dict[str, Any]:
    parsed: dict[str, Any] = {}
    for key in options:
        variable = f"STREAMFILL_{key.upper()}"
        if flags.get(key) not in (None, ()):
            parsed |= _parse({key: flags[key]}, options, "")
        elif variables.get(variable):
            parsed |= _parse({key: variables[variable]}, options, f"{variable}: ")
    return parsed


def _stream(
    table: dict[str, Any], flags: Mapping[str, Any], variables: Mapping[str, str], where: str
) -> StreamSettings:
    fields = _field_tables(table.pop("fields", {}), "", f"{where}fields")
    for name, own in _field_tables(flags.get("fields", {}), "", "fields").items():
        fields.setdefault(name, {}).update(own)
    for flag in flags.get("field") or ():
        path, equals, value = flag.partition("=")
        name, _, key = path.rpartition(".")
        if not (name and equals):
            raise ConfigError(f"fields: expected --field NAME.SETTING=VALUE, not {flag!r}")
        fields.setdefault(name, {})[key] = value
    given = _parse(table, {**_TOPIC, **STREAM_OPTIONS}, where)
    return StreamSettings(
        **given | _overrides(flags, variables, STREAM_OPTIONS),
        fields={name: _field(own, f"{where}fields.{name}.") for name, own in fields.items()},
    )


def _is_table_of_tables(table: object) -> bool:
    return isinstance(table, dict) and all(isinstance(own, dict) for own in table.values())


def _field_tables(table: Any, prefix: str, where: str) -> dict[str, dict[str, Any]]:
    """Tables by field name. [stream.fields.wind.dir] means the same as "wind.dir" in quotes."""
    if not _is_table_of_tables(table):
        raise ConfigError(f"{where}: expected tables, each headed [stream.fields.NAME]")
    tables: dict[str, dict[str, Any]] = {}
    for name, own in table.items():
        nested = {key: value for key, value in own.items() if isinstance(value, dict)}
        tables |= _field_tables(nested, f"{prefix}{name}.", where)
        if plain := {key: value for key, value in own.items() if key not in nested}:
            tables[prefix + name] = plain
    return tables


def _field(table: Mapping[str, Any], where: str) -> FieldSettings:
    field = FieldSettings(**_parse(table, FIELD_OPTIONS, where))
    if field.min is not None and field.max is not None and field.min >= field.max:
        raise ConfigError(f"{where}min: expected less than max ({field.max:g})")
    return field


def _state_dir(client_id: str) -> str:
    return str(Path(os.environ.get("XDG_STATE_HOME") or "~/.local/state", "streamfill", client_id))


def _is_excluded(pattern: str, settings: Settings) -> bool:
    return any(filters.covers(excluded, pattern) for excluded in settings.exclude)


def _check(settings: Settings, need_topic: bool) -> None:
    if need_topic and not settings.topics:
        raise ConfigError("topic: is required; pass --topic FILTER or add a [[stream]] table")
    for topic in settings.topics:
        if filters.covers(f"{settings.output_prefix}/#", topic):
            raise ConfigError(f"topic: {topic!r} is streamfill's own output; change output_prefix")
    if settings.topics and all(_is_excluded(topic, settings) for topic in settings.topics):
        raise ConfigError("exclude: it leaves no topic to take in; narrow it")
    if settings.key_file and not settings.cert_file:
        raise ConfigError("cert_file: is required with key_file")
    for key in ("ca_file", "cert_file"):
        if getattr(settings, key) and not settings.broker.startswith(("mqtts:", "wss:")):
            raise ConfigError(f"{key}: needs an mqtts:// or wss:// broker")
