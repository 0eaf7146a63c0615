"""The lines of a file or of standard input, in whatever encoding they were saved."""

import codecs
import io
import os
import re
import stat
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from streamfill.errors import StreamfillError
from streamfill.files.packed import unpack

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


class Source:
    """Its lines can be read once. `on_read` is called whenever `read_bytes` grows."""

    def __init__(
        self, name: str, stream: BinaryIO, codec: str | None, sheet: str | None, stack: ExitStack
    ) -> None:
        self.label = "standard input" if name == STANDARD else legible(name)
        self.status = None if isinstance(stream, io.BytesIO) else os.fstat(stream.fileno())
        self.on_read: Callable[[], object] = lambda: None
        self._name, self._sheet, self.read_bytes = name, sheet, 0
        stored = _buffered(iter(partial(self._read, stream), b""))
        chunks, self.notes, self.is_spelled = unpack.unpacked(stored, self.label, sheet, stack)
        head = b""
        while len(head) < _HEAD_BYTES and (chunk := next(chunks, b"")):
            head += chunk
        self.encoding = Encoding() if self.is_spelled else _encoding(head, codec)
        if self.encoding.guessed:
            self.notes += ("not UTF-8, so read as cp1252; if letters look wrong, pass --encoding",)
        _check_text(head, self.encoding, self.label)
        self._text = _buffered(chain([head[len(self.encoding.mark) :]], chunks))

    @property
    def size_bytes(self) -> int | None:
        return self.status.st_size if self.status and stat.S_ISREG(self.status.st_mode) else None

    @property
    def can_reopen(self) -> bool:
        return self._name != STANDARD and self.size_bytes is not None

    def lines(self) -> Iterator[str]:
        """Each with its own line end."""
        return io.TextIOWrapper(self._text, self.encoding.codec, self.encoding.errors, newline="")

    def lines_again(self) -> Iterator[str]:
        with open_source(self._name, self.encoding.codec, self._sheet) as again:
            yield from again.lines()

    def _read(self, stream: BinaryIO) -> bytes:
        try:
            data = stream.read(unpack.CHUNK_BYTES)
        except OSError as error:
            raise StreamfillError(f"cannot read {self.label}: {error.strerror}") from None
        self.read_bytes += len(data)
        self.on_read()
        return data


class _Chunks(io.RawIOBase):
    """A stream of the bytes that an iterator gives."""

    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks, self._rest = chunks, memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        rest = self._rest or memoryview(next(self._chunks, b""))
        data, self._rest = rest[: len(buffer)], rest[len(buffer) :]
        buffer[: len(data)] = data
        return len(data)


def _buffered(chunks: Iterator[bytes]) -> "io.BufferedReader":
    return io.BufferedReader(_Chunks(chunks), unpack.CHUNK_BYTES)


@contextmanager
def open_source(name: str, codec: str | None = None, sheet: str | None = None) -> Iterator[Source]:
    with ExitStack() as stack:
        try:
            stream = (
                sys.stdin.buffer if name == STANDARD else stack.enter_context(Path(name).open("rb"))
            )
        except OSError as error:
            raise StreamfillError(f"cannot read {name}: {error.strerror}; check the path") from None
        yield Source(name, stream, codec, sheet, stack)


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
    unpack.refuse_other_packing(head, label)
    text = head[len(encoding.mark) :].decode(encoding.codec, "replace")
    if not text.strip():
        raise StreamfillError(f"{label} is empty; expected rows of CSV or JSON Lines")
    if len(_CONTROLS.findall(text)) > 2 + len(text) / 50:
        raise StreamfillError(f"{label} is not text; expected CSV or JSON Lines")
    if len(head) >= _HEAD_BYTES and "\n" not in text and "\r" not in text:
        raise StreamfillError(
            f"{label} has no line end in its first MiB; expected one row or JSON object a line"
        )
