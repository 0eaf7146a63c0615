"""Let go of LLVM's code, which loads the engine at the start and is never run again."""

import ctypes
import mmap
import re
from contextlib import suppress
from pathlib import Path

# A read-only mapping of the library, of which no page differs from the file.
_UNCHANGED = re.compile(
    r"^([0-9a-f]+)-([0-9a-f]+) r-[-x]p .*/libllvmlite\.so\n"
    r"(?:(?!Anonymous:).*\n)*Anonymous: +0 kB\n(?:(?!Swap:).*\n)*Swap: +0 kB$",
    re.MULTILINE,
)


def shed_the_compiler() -> None:
    """Linux then counts its 45 MiB as cache. A page that is needed after all is read again."""
    with suppress(OSError, AttributeError):  # it is another system
        mappings = Path("/proc/self/smaps").read_text(errors="replace")
        madvise = ctypes.CDLL(None).madvise
        madvise.argtypes = ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int
        for start, end in _UNCHANGED.findall(mappings):
            madvise(int(start, 16), int(end, 16) - int(start, 16), mmap.MADV_DONTNEED)
