"""Keep text from being run as a formula by a spreadsheet that opens the output."""

from streamfill.formats import numerals

_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def inert(text: str) -> str:
    """The text, such that a spreadsheet shows it rather than runs it."""
    return f"'{text}" if text.startswith(_FORMULA) else text


def inert_text(text: str) -> str:
    """As `inert`, for a cell: a number such as -5 stays one, and so does a dash for none."""
    return text if numerals.is_number(text) or numerals.is_missing(text) else inert(text)


def as_it_was(text: str) -> str:
    """Undoes `inert`."""
    return text[1:] if text.startswith("'") and text[1:].startswith(_FORMULA) else text
