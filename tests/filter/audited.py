"""Print the I/O and the clocks that a Filter uses: with `now`, and then without.

An audit hook cannot be removed, so this is a process of its own.
"""

import json
import math
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import streamfill

HARMLESS = (
    "builtins.id",
    "sys._getframe",
    "object.__",
    "array.",
    "compile",
    "exec",
    "code.__new__",
)
CLOCKS = ("time", "time_ns", "monotonic", "monotonic_ns", "perf_counter", "now", "utcnow", "today")
used = set()


def note_event(event, arguments):
    if not event.startswith(HARMLESS):
        used.add(f"{event} {arguments[:1]}")


def note_clock(frame, event, function):
    if event == "c_call" and function.__name__ in CLOCKS:
        used.add(f"{function.__module__}.{function.__name__}")


def work():
    """Short gaps, and then an outage that the neighbour fills."""
    gateway, given = streamfill.Filter(max_gap=200), []
    for row in range(700):
        stamp = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(now := 1790000000 + 60 * row))
        for room in range(2):
            if room or not (530 <= row < 680 or row % 50 == 49):
                value = round(20 + room + math.sin(row**1.5 / 300), 2)
                payload = json.dumps({"time": stamp, "temp": value})
                given += gateway.push(f"rooms/{room}", payload, now)
    gateway = streamfill.Filter.load(gateway.save(), max_gap=200)
    given += gateway.advance(gateway.next_due) + gateway.flush()
    assert sum(b'"filled"' in message.payload for message in given) > 150
    return gateway


if __name__ == "__main__":
    with ThreadPoolExecutor() as pool:
        for future in [pool.submit(streamfill.warm_up) for _ in range(2)]:
            future.result()
    sys.setprofile(note_clock)
    sys.addaudithook(note_event)
    gateway = work()
    print(sorted(used))
    gateway.advance()
    print(sorted(used))
