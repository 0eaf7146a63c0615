"""The text inside a file, whatever it is packed in."""

import io
import re
import shutil
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from importlib import import_module
from tempfile import TemporaryFile
from typing import IO, NamedTuple

from streamfill.errors import StreamfillError
from streamfill.files.packed import sheets

CHUNK_BYTES = 2**16
# By the module that reads and writes each: how such a file starts, and how its name ends.
COMPRESSIONS = {
    "gzip": (rb"\x1f\x8b", ".gz"),
    "bz2": (rb"BZh[1-9]1AY&SY", ".bz2"),
    "lzma": (rb"\xfd7zXZ\x00", ".xz"),
}
_ZIP, _OLD_WORKBOOK, _PARQUET = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1\x15"
_IN_A_WORKBOOK = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_REFUSED = {
    rb"SQLite format": "is a database: export a table as CSV",
    rb"\x28\xb5\x2f\xfd": "is packed with zstd: pipe it through zstd -dc, and pass - as the file",
    rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar": "is an archive: unpack it, and pass one of its files",
}


class Unpacked(NamedTuple):
    chunks: Iterator[bytes]
    notes: tuple[str, ...] = ()
    is_spelled: bool = False  # it is CSV that `sheets` wrote, in UTF-8


def unpacked(
    stream: "io.BufferedReader", label: str, sheet: str | None, stack: ExitStack
) -> Unpacked:
    """What is opened on the way is closed with `stack`."""
    start = stream.peek(8)
    if start.startswith(_ZIP):
        return _from_archive(_seekable(stream, stack), label, sheet, stack)
    if start.startswith(_OLD_WORKBOOK):
        return _from_workbook(_seekable(stream, stack), label, sheet)
    if sheet is not None:
        raise StreamfillError(f"{label} is no workbook; leave out --sheet")
    if start.startswith(_PARQUET):
        return Unpacked(_intact(sheets.parquet(_seekable(stream, stack), label), label), (), True)
    for module, (sign, _) in COMPRESSIONS.items():
        if re.match(sign, start):
            inner = stack.enter_context(import_module(module).open(stream))
            return Unpacked(_intact(_chunks(inner), label))
    return Unpacked(_chunks(stream))


def refuse_other_packing(head: bytes, label: str) -> None:
    for sign, cause in _REFUSED.items():
        if re.match(sign, head, re.DOTALL):
            raise StreamfillError(f"{label} {cause}")


def _from_archive(stream: IO[bytes], label: str, sheet: str | None, stack: ExitStack) -> Unpacked:
    try:
        archive = stack.enter_context(zipfile.ZipFile(stream))
        if _IN_A_WORKBOOK & {*archive.namelist()}:
            return _from_workbook(stream, label, sheet)
        members = [n for n in archive.namelist() if not re.search(r"/$|^__MACOSX/", n)]
        if len(members) != 1:
            raise StreamfillError(
                f"{label} is an archive of {len(members)} files: unpack it, and pass one of them"
            )
        return Unpacked(_intact(_chunks(stack.enter_context(archive.open(members[0]))), label))
    except (zipfile.BadZipFile, RuntimeError, ValueError, OSError) as error:
        raise StreamfillError(
            f"{label} is a workbook or a zip archive that cannot be read ({error}): "
            "save or unpack it as CSV"
        ) from None


def _from_workbook(stream: IO[bytes], label: str, sheet: str | None) -> Unpacked:
    stream.seek(0)
    chunks, notes = sheets.workbook(stream, label, sheet)
    return Unpacked(_intact(chunks, label), notes, True)


def _chunks(stream: IO[bytes]) -> Iterator[bytes]:
    return iter(partial(stream.read, CHUNK_BYTES), b"")


def _intact(chunks: Iterator[bytes], label: str) -> Iterator[bytes]:
    try:
        yield from chunks
    except StreamfillError:
        raise
    except Exception as error:  # each library has errors of its own for a damaged file
        raise StreamfillError(
            f"{label} is damaged or cut short ({error}); copy it again, or unpack what is left "
            "of it, as gunzip -c does"
        ) from None


def _seekable(stream: IO[bytes], stack: ExitStack) -> IO[bytes]:
    """These formats keep their index at the end, so they are read from a copy."""
    try:
        spool = stack.enter_context(TemporaryFile())  # noqa: SIM115
        shutil.copyfileobj(stream, spool)
    except OSError as error:
        raise StreamfillError(
            f"cannot copy the input to a temporary file: {error.strerror}; set TMPDIR"
        ) from None
    spool.seek(0)
    return spool
