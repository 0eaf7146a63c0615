"""The outbox against brokers that refuse in every way, on a clock of its own."""

from collections import Counter
from itertools import chain, cycle
from random import Random

import pytest

from streamfill.daemon.outbox import Outbox
from streamfill.daemon.store.refused import InMemory, Publish, Refused
from tests.support.scripted import HANG_UP, IGNORE

CODES = [0x80, 0x83, 0x87, 0x90, 0x97]
EVERY_WAY = pytest.mark.parametrize("refusal", [*CODES, HANG_UP, IGNORE])
TICK_S = 0.1
OVERDUE_S = 2.0


class World:
    """The outbox's link, and the broker behind it. `rule(topic, payload)` gives its verdict."""

    window = 20

    def __init__(self, rule):
        self.rule, self.now, self.counts, self.store = rule, 0.0, Counter(), InMemory()
        self.taken, self.retained, self.lost_connections, self.records = [], {}, 0, 0
        self.restart()

    def restart(self):
        self.outbox = Outbox(Refused(self.store, 2**30), self.counts)
        self._on_the_way, self._ignored = [], {}

    def add(self, topic, *payloads, retain=False, real=True):
        for payload in payloads:
            self.records += 1
            self.outbox.add([Publish(topic, payload, retain, b"", real, self.records)])

    def publish(self, topic, payload, retain, properties, packet_id, resent):
        assert packet_id not in self._ignored
        self._on_the_way.append((packet_id, topic, payload, retain))

    def run(self, seconds, round_trips=10):
        for _ in range(round(seconds / TICK_S)):
            self.now += TICK_S
            self.outbox.retry(self.now)
            for _ in range(round_trips):
                self.outbox.send(self, 0, self.now)
                self.outbox.store_refused()
                if not self._on_the_way:
                    break
                self._serve()
            if any(self.now > since + OVERDUE_S for since in self._ignored.values()):
                self.reconnect(hung_up=False, overdue=True)

    def reconnect(self, **how):
        self._on_the_way, self._ignored = [], {}
        self.lost_connections += 1
        self.outbox.reclaim(self.now, **how)

    def on(self, topic):
        return list(dict.fromkeys(payload for name, payload in self.taken if name == topic))

    def _serve(self):
        batch, self._on_the_way = self._on_the_way, []
        for packet_id, topic, payload, retain in batch:
            verdict = self.rule(topic, payload)
            if verdict == HANG_UP:
                self.reconnect(hung_up=True)
                return
            if verdict == IGNORE:
                self._ignored[packet_id] = self.now
                continue
            if verdict == 0:
                self.taken.append((topic, payload))
                self.retained |= {topic: payload} if retain else {}
            self.outbox.answer([(packet_id, verdict)], self.now)
            self.outbox.store_refused()


def numbered(count, start=0):
    return [b"%05d" % n for n in range(start, start + count)]


@EVERY_WAY
@pytest.mark.parametrize("pause_s", [0, 1], ids=["burst", "paced"])
@pytest.mark.parametrize("bad", [{5}, {5, 6, 7}, {0, 29}], ids=str)
def test_a_message_that_is_always_refused_costs_itself_alone(refusal, pause_s, bad):
    world, sent = World(lambda _, payload: refusal if int(payload) in bad else 0), numbered(30)
    for payload in sent:
        world.add("t", payload)
        world.run(pause_s)
    world.run(900 if refusal in (HANG_UP, IGNORE) else 30)
    assert world.on("t") == [payload for payload in sent if int(payload) not in bad]
    assert world.outbox.held == len(bad)


@EVERY_WAY
def test_estimates_that_are_too_large_cost_ever_less(refusal):
    world, sent = World(lambda _, payload: refusal if len(payload) > 50 else 0), numbered(400)
    for at, payload in enumerate(sent):
        world.add("t", payload)
        world.add("t", *[b"estimate" * 10] * (3 if at % 10 == 0 else 0), real=False)
        world.run(TICK_S)
    world.run(20)
    assert world.on("t") == sent
    assert world.lost_connections < 20


@EVERY_WAY
def test_a_denied_topic_waits_in_order_through_a_restart_and_holds_up_no_other(refusal):
    world, sent = World(lambda topic, _: refusal if topic == "shut" else 0), numbered(300)
    for payload in sent:
        world.add("shut", payload, retain=True)
        world.add("open", payload)
    world.run(20)
    assert (world.on("open"), world.outbox.refused.real) == (sent, 300)
    assert world.outbox.oldest_record is None
    world.restart()
    world.run(60)
    world.rule = lambda *_: 0
    world.add("shut", b"last", retain=True)
    world.run(320)
    assert (world.on("shut"), world.retained["shut"]) == ([*sent, b"last"], b"last")
    assert (world.outbox.held, world.outbox.bytes, world.counts["forwarded"]) == (0, 0, 601)


def test_many_denied_topics_do_not_cost_the_connection_for_ever():
    world = World(lambda topic, _: HANG_UP if topic.startswith("shut") else 0)
    for number in range(50):
        world.add(f"shut/{number}", *numbered(3))
    world.run(600)
    before = world.lost_connections
    world.run(600)
    assert 0 < world.lost_connections - before <= 21


def test_a_quota_keeps_the_order():
    def rule(*_):
        used[int(world.now)] += 1
        return 0x97 if used[int(world.now)] > 25 else 0

    world, used, sent = World(rule), Counter(), numbered(500)
    world.add("t", *sent)
    world.run(90)
    assert world.on("t") == sent


def test_after_a_quota_no_message_is_sent_past_one_that_may_be_refused():
    verdicts = chain([0x97] * World.window, cycle([0, 0, 0x97]))
    world, sent = World(lambda *_: next(verdicts)), numbered(100)
    world.add("t", *sent)
    world.run(60)
    assert world.on("t") == sent


@EVERY_WAY
@pytest.mark.parametrize("tries", [1, 2, 5])
def test_a_retry_never_replaces_a_newer_retained_message(refusal, tries):
    def rule(_, payload):
        seen[payload] += 1
        return refusal if int(payload) == 2 and seen[payload] <= tries else 0

    world, seen, sent = World(rule), Counter(), numbered(10)
    world.add("t", *sent, retain=True)
    world.run(200)
    assert (sorted(world.on("t")), world.retained["t"]) == (sent, sent[-1])


@pytest.mark.parametrize(("refusal", "given_up"), [(0x95, 1), (0x83, 1), (HANG_UP, 1), (0x97, 0)])
def test_a_quota_never_makes_a_message_dead_letter(refusal, given_up):
    world = World(lambda _, payload: refusal if int(payload) == 2 else 0)
    world.add("t", *numbered(10))
    world.run(60)
    assert len(world.outbox.discard_dead_letters()) == given_up == 1 - world.outbox.held


def test_a_packet_id_is_not_used_again_while_it_is_in_flight():
    world = World(lambda _, payload: IGNORE if payload == b"first" else 0)
    world.add("t", b"first", *numbered(33_000))
    world.run(TICK_S, round_trips=2000)
    assert (world.outbox.held, world.outbox.oldest_record) == (1, 1)


@pytest.mark.parametrize("seed", range(40))
def test_whatever_the_broker_does_nothing_is_lost_or_left_stale(seed):
    random, sent, record_of = Random(seed), {topic: [] for topic in "abc"}, {}
    verdicts = [0] * random.choice([2, 10, 50]) + random.sample([*CODES, HANG_UP, IGNORE], 3)
    world = World(lambda *_: random.choice(verdicts))
    for payload in numbered(300):
        sent[topic := random.choice("abc")].append(payload)
        world.add(topic, payload, retain=True)
        record_of[payload] = world.records
        if random.random() < 0.2:
            world.run(TICK_S * random.choice([1, 1, 10]), round_trips=random.randrange(1, 3))
            if random.random() < 0.2:
                world.outbox.send(world, 0, world.now)
                world.reconnect(hung_up=random.random() < 0.5)
            # What a crash would not replay has been taken, or is on disk.
            stored = [p for name in (*"abc", "") for p in world.outbox.refused.first(name, -1)]
            safe = {p.payload for p in stored} | {payload for _, payload in world.taken}
            oldest = world.outbox.oldest_record or world.records + 1
            assert {payload for payload, record in record_of.items() if record < oldest} <= safe
    world.rule = lambda *_: 0
    world.run(1000)
    for topic, payloads in sent.items():
        assert sorted(world.on(topic)) == payloads
        assert world.retained[topic] == payloads[-1]
    assert (world.outbox.held, world.outbox.bytes, world.outbox.refused.bytes) == (0, 0, 0)
    assert world.counts["forwarded"] == 300
