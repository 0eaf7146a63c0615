"""Errors that reach the user as one line, which names the cause and the cure."""


class StreamfillError(Exception):
    """The job cannot be done."""

    exit_code = 1


class ConfigError(StreamfillError):
    """A setting is wrong. The message starts with its key."""

    exit_code = 78
