"""Stop a call on the stream processor that does not end.

It goes by CPU time, so a machine that is suspended or waits for its disk sets nothing off.
Once a second a handler looks at the stack. If it keeps finding the same call on the processor, it
raises Overrun there, which the relay treats like any other fault. A loop in compiled code never
lets the handler run, so a second timer, which the handler keeps putting off, ends the process.
"""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from streamfill.relay.actions import Overrun
from streamfill.streams.processor import StreamProcessor
from streamfill.streams.state import keeping

OVERRUN_S = 20.0
_TICKS = 20
# Each of these is called in a way that survives any exception.
_GUARDED = {
    function.__code__
    for function in (
        StreamProcessor.take,
        StreamProcessor.expire,
        StreamProcessor.flush,
        StreamProcessor.interrupt,
        StreamProcessor.reconfigure,
        keeping.save,
    )
}


class _Watch:
    """Holds the call that the last tick found, and how many ticks in a row have found it."""

    def __init__(self) -> None:
        self._call: FrameType | None = None
        self._ticks = 0

    def tick(self, _: int, frame: FrameType | None) -> None:
        signal.setitimer(signal.ITIMER_VIRTUAL, 2 * OVERRUN_S)
        call = _outermost_call(frame)
        self._ticks = self._ticks + 1 if call is not None and call is self._call else 0
        self._call = call
        if self._ticks >= _TICKS:
            raise Overrun(f"took over {OVERRUN_S:g} s of processor time")


@contextmanager
def guarded() -> Iterator[None]:
    """Watch the main thread. The engine must be compiled by now."""
    former = signal.signal(signal.SIGPROF, _Watch().tick)
    signal.setitimer(signal.ITIMER_PROF, OVERRUN_S / _TICKS, OVERRUN_S / _TICKS)
    signal.setitimer(signal.ITIMER_VIRTUAL, 2 * OVERRUN_S)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, former)
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)


def _outermost_call(frame: FrameType | None) -> FrameType | None:
    call = None
    while frame:
        if frame.f_code in _GUARDED:
            call = frame
        frame = frame.f_back
    return call
