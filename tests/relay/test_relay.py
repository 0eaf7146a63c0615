"""The relay with a processor that says just what each test tells it to."""

import math
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamfill.relay.actions import Actions, Overrun
from streamfill.relay.deadlines import Deadlines
from streamfill.relay.messages import Message, Moment
from streamfill.relay.relay import Relay
from tests.support.bench import settings


class Scripted:
    def __init__(self):
        self.relay, self.number, self.asked = Relay(settings(), self, Counter()), 0, 0

    def send(self, payload, at=0.0, actions=None, **flags):
        self.number, self.actions = self.number + 1, actions
        self.relay.expire(moment := Moment(self.number, at, at))
        self.relay.take(self.number, Message("t", payload, **flags), moment)
        return self.out()

    def out(self):
        return [output.payload for output in self.relay.outputs()]

    def take(self, *_):
        self.asked += 1
        if isinstance(self.actions, Exception):
            raise self.actions
        return self.actions

    def flush(self, *_):
        return None

    def forget(self, topic):
        pass


def test_a_message_waits_behind_a_held_one_and_no_longer_than_max_delay():
    script = Scripted()
    assert script.send(b"held", 0, Actions(holds=1)) == script.send(b"event", 1) == []
    assert script.relay.next_due() == 2
    script.relay.expire(Moment(3, 2, 2))
    assert (script.out(), script.relay.held_bytes) == ([b"held", b"event"], 0)


def test_estimates_swaps_and_fills_survive_as_plain_rows():
    script = Scripted()
    script.send(b"10", 0, Actions(holds=1))
    script.send(b"other", 0)
    actions = Actions(holds=1, ahead_of=1, rebuilt={1: [b"9"]}, fills={3: bytes.upper})
    script.send(b"8x", 0, actions)
    after = Scripted()
    after.relay.restore(script.relay.rows())
    after.relay.expire(Moment(9, 2, 2))
    assert after.out() == [b"8X", b"9", b"10", b"other"]


@pytest.mark.parametrize(
    ("payload", "at", "flags", "dropped"),
    [
        (b"a", 2, {}, True),
        (b"a", 2.1, {}, False),
        (b"a", 500, {"redelivered": True}, True),
        (b"b", 0, {"redelivered": True}, False),
        (b"a", 0, {"retain": True}, False),
        (b"a", 0, {"properties": b"\1\1"}, False),
    ],
)
def test_only_a_recent_duplicate_is_dropped_whatever_the_processor_says(
    payload, at, flags, dropped
):
    script = Scripted()
    script.send(b"a")
    assert script.send(payload, at, Actions(repeat=True), **flags) == [payload] * (not dropped)


def test_a_topic_that_overruns_twice_is_left_alone_for_an_hour(caplog):
    script = Scripted()
    for at in (0, 1, 2, 3600):
        assert script.send(b"a", at, Overrun("took too long")) == [b"a"]
    assert script.asked == 2
    assert "for an hour" in caplog.text
    script.send(b"a", 3602)
    assert script.asked == 3


@given(st.lists(st.tuples(st.sampled_from("abcd"), st.sampled_from([*range(9), math.inf, None]))))
def test_deadlines_agree_with_a_plain_dictionary(moves):
    deadlines, plain = Deadlines(), {}
    for name, due in moves:
        if due is None:
            passed = sorted((at, each) for each, at in plain.items() if at <= 4)
            assert deadlines.pop_due(4) == [each for _, each in passed]
            plain = {each: at for each, at in plain.items() if at > 4}
        else:
            deadlines.set(name, due)
            plain = {each: at for each, at in (plain | {name: due}).items() if at < math.inf}
        assert deadlines.first() == min(
            ((at, n) for n, at in plain.items()), default=(math.inf, "")
        )
