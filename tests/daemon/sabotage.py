"""The real daemon, with a repair that fails in the way that a reading asks it to."""

import ctypes
import os
import signal
import sys
import time

from streamfill.cli import main
from streamfill.daemon import guard
from streamfill.streams.topic import Topic


def spin():
    while True:
        pass


def spin_in_compiled_code():
    sum(range(10**15))  # no signal handler runs until it returns


FAULTS = {
    "spin": spin,
    "spin in compiled code": spin_in_compiled_code,
    "crash": lambda: ctypes.string_at(0),
    "be killed": lambda: os.kill(os.getpid(), signal.SIGKILL),
    "block": lambda: time.sleep(3600),
}


def deliver(topic, decoded, context, deliver=Topic.deliver):
    if fault := FAULTS.get(decoded.reading.values.get("fault")):
        print("sabotage", file=sys.stderr, flush=True)
        fault()
    deliver(topic, decoded, context)


if __name__ == "__main__":
    guard.OVERRUN_S, Topic.deliver = 1.0, deliver
    main()
