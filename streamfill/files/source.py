"""The lines of a file or of standard input, in whatever encoding they were saved."""

import codecs
import io
import os
import re
import stat
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from streamfill.errors import StreamfillError

STANDARD = "-"
_HEAD_BYTES = 2**20
_FALLBACK = "cp1252"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",  # before UTF-16's, which starts it
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_NOT_TEXT = {
    b"\x1f\x8b": "is compressed: pipe it through gunzip -c, and pass - as the file",
    b"PK\x03\x04": "is a workbook or a zip archive: save or unpack it as CSV",
    b"\xd0\xcf\x11\xe0": "is an Excel workbook: save it as CSV",
    b"PAR1": "is a Parquet file: export it as CSV",
    b"SQLite format": "is a database: export a table as CSV",
}
_STRAY_BYTES = re.compile("[\udc80-\udcff]+")
_CONTROLS = re.compile("[\x01-\x08\x0e-\x19]")


class Encoding(NamedTuple):
    codec: str = "utf-8"
    mark: bytes = b""  # the byte-order mark
    guessed: bool = False

    @property
    def errors(self) -> str:
        """Bytes that mean nothing in the codec are carried through, where it allows that."""
        return "replace" if self.codec.startswith(("utf-16", "utf-32")) else "surrogateescape"


class Source(io.RawIOBase):
    """Its lines can be read once. `on_read` is called whenever `read_bytes` grows."""

    def __init__(self, name: str, stream: BinaryIO, codec: str | None) -> None:
        self.label = "standard input" if name == STANDARD else legible(name)
        self.status = os.fstat(stream.fileno())
        self.on_read: Callable[[], object] = lambda: None
        self._name, self._stream, self.read_bytes = name, stream, 0
        self._head = b""
        head = self.read(_HEAD_BYTES) or b""
        self.encoding = _encoding(head, codec)
        _check_text(head, self.encoding, self.label)
        self._head, self.read_bytes = head[len(self.encoding.mark) :], len(self.encoding.mark)

    @property
    def size_bytes(self) -> int | None:
        return self.status.st_size if stat.S_ISREG(self.status.st_mode) else None

    @property
    def can_reopen(self) -> bool:
        return self._name != STANDARD and self.size_bytes is not None

    def lines(self) -> Iterator[str]:
        """Each with its own line end."""
        buffer = io.BufferedReader(self, 2**16)
        yield from io.TextIOWrapper(buffer, self.encoding.codec, self.encoding.errors, newline="")

    def lines_again(self) -> Iterator[str]:
        with open_source(self._name, self.encoding.codec) as again:
            yield from again.lines()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if self._head:
            data, self._head = self._head[: len(buffer)], self._head[len(buffer) :]
        else:
            try:
                data = self._stream.read(len(buffer))
            except OSError as error:
                raise StreamfillError(f"cannot read {self.label}: {error.strerror}") from None
        buffer[: len(data)] = data
        self.read_bytes += len(data)
        self.on_read()
        return len(data)


@contextmanager
def open_source(name: str, codec: str | None = None) -> Iterator[Source]:
    with ExitStack() as stack:
        try:
            stream = (
                sys.stdin.buffer if name == STANDARD else stack.enter_context(Path(name).open("rb"))
            )
        except OSError as error:
            raise StreamfillError(f"cannot read {name}: {error.strerror}; check the path") from None
        yield Source(name, stream, codec)


def legible(text: str) -> str:
    """The text with its undecodable bytes read as Western letters, so that it can be shown."""
    return _STRAY_BYTES.sub(
        lambda found: found[0].encode(errors="surrogateescape").decode(_FALLBACK, "replace"), text
    )


def _encoding(head: bytes, codec: str | None) -> Encoding:
    for mark, marked in _MARKS.items():
        if head.startswith(mark):
            return Encoding(marked, mark)
    if codec and codec not in ("utf-8-sig", "utf-16", "utf-32"):  # these stand for a mark
        return Encoding(codec)
    even, odd = head[0:4096:2].count(0), head[1:4096:2].count(0)
    if max(even, odd) > min(len(head), 4096) / 4 > 4 * min(even, odd):
        return Encoding("utf-16-le" if odd > even else "utf-16-be")
    text = codecs.getincrementaldecoder("utf-8")("surrogateescape").decode(head)
    strays = sum(map(len, _STRAY_BYTES.findall(text)))
    letters = len(text) - len(text.encode("ascii", "ignore")) - strays
    return Encoding(_FALLBACK, guessed=True) if strays > letters else Encoding()


def _check_text(head: bytes, encoding: Encoding, label: str) -> None:
    for sign, cause in _NOT_TEXT.items():
        if head.startswith(sign):
            raise StreamfillError(f"{label} {cause}")
    text = head[len(encoding.mark) :].decode(encoding.codec, "replace")
    if not text.strip():
        raise StreamfillError(f"{label} is empty; expected rows of CSV or JSON Lines")
    if len(_CONTROLS.findall(text)) > 2 + len(text) / 50:
        raise StreamfillError(f"{label} is not text; expected CSV or JSON Lines")
    if len(head) == _HEAD_BYTES and "\n" not in text and "\r" not in text:
        raise StreamfillError(
            f"{label} has no line end in its first MiB; expected one row or JSON object a line"
        )
