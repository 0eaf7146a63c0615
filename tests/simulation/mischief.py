"""A processor that misbehaves at random, in every way that the relay can see through."""

import math

from streamfill.relay.actions import Actions, Overrun
from streamfill.relay.messages import Kind, Output
from streamfill.streams.processor import StreamProcessor


class Killed(BaseException):
    """The process ends here."""


def mischievous(random, rate):
    """A stand-in for the class StreamProcessor."""

    def spoilt(name):
        def call(self, topic, moment, *more):
            if random.random() >= rate:
                return getattr(StreamProcessor, name)(self, topic, moment, *more)
            fault = random.choice(FAULTS)
            if random.random() < 0.5:  # half of them strike before any work is done
                return fault(self, topic, Actions(), random)
            actions = getattr(StreamProcessor, name)(self, topic, moment, *more)
            if actions and random.random() < 0.2:  # it only says whether to hold, and when to wake
                wake_at = random.choice([-1.0, math.nan, actions.wake_at])
                return Actions(random.randrange(2), wake_at=wake_at)
            return fault(self, topic, actions or Actions(), random)

        return call

    calls = ("take", "expire", "flush", "interrupt", "reconfigure")
    return type("Mischievous", (StreamProcessor,), {name: spoilt(name) for name in calls})


def raising(kind):
    def fault(streams, topic, actions, random):
        raise kind("on purpose")

    return fault


def saying(**wrong):
    def fault(streams, topic, actions, random):
        for name, value in wrong.items():
            setattr(actions, name, value)
        return actions

    return fault


def forgets(streams, topic, actions, random):
    streams.forget(topic)
    return actions


def cannot_be_saved(streams, topic, actions, random):
    if known := streams.topics.get(topic):
        for stream in known.streams.values():
            stream.tally.late = 2**70
        known.passed = random.choice([0, 2**70])
    return actions


def cannot_be_loaded(streams, topic, actions, random):
    if known := streams.topics.get(topic):
        known.reason = 7
    return actions


def lets_all_go(streams, topic, actions, random):
    actions.releases = [*range(0, 256 * 80, 256)] * 2
    return actions


def cannot_fill(streams, topic, actions, random):
    actions.fills = dict.fromkeys(range(0, 256 * 80, 256), lambda payload: 1 / 0)
    return actions


FAULTS = [
    *map(raising, (RuntimeError, MemoryError, RecursionError, Overrun, Killed)),
    lambda *_: None,
    saying(holds=10**9),
    saying(holds=-3),
    saying(holds=1, releases=[], wake_at=math.inf),
    saying(repeat=True),
    saying(ahead_of=-1),
    saying(wake_at=-1.0),
    saying(wake_at=math.nan),
    saying(releases=None),
    saying(is_unfinished=True),
    saying(is_unfinished=True, work_ms=math.inf),
    saying(work_ms=math.nan),
    saying(work_ms=-1e9),
    saying(outputs=[Output(Kind.REAL, "shared", b"forged", True)]),
    forgets,
    cannot_be_saved,
    cannot_be_loaded,
    lets_all_go,
    cannot_fill,
]
