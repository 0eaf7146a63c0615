"""What a relay must do, judged from outside. It shares no code with the product.

Every message carries a tag in its properties, which a copy shares with its original. So an output
names its input, even when it has been filled.
"""

import json
from collections import Counter, defaultdict
from dataclasses import dataclass


@dataclass
class Sent:
    tag: bytes
    topic: str
    payload: bytes
    retain: bool
    device: str | None = None  # and `count`, for a reading
    count: int | None = None
    arrival: float | None = None  # once it has been acknowledged
    max_delay: float = 0.0  # the longest that applied from then on
    redelivered: bool = False


class Model:
    def __init__(self):
        self.taken = defaultdict(list)  # by topic, in order
        self.out = defaultdict(list)  # by topic: tag, payload and retain flag
        self.crashed = self.settings_changed = self.damaged = False

    @property
    def may_have_diverged(self):
        """Records that are run again with other settings, or less learned, may differ."""
        return self.damaged or (self.crashed and self.settings_changed)

    def acknowledged(self, sent, now, max_delay):
        sent.arrival, sent.max_delay = now, max_delay
        self.taken[sent.topic].append(sent)

    def reloaded(self, max_delay):
        self.settings_changed = True
        for sent in self._all():
            sent.max_delay = max(sent.max_delay, max_delay)

    def published(self, topic, payload, retain, tag):
        self.out[topic].append((tag, payload, retain))

    def check_deadlines(self, now, never_held):
        """Call it when the broker has confirmed all that it was given."""
        left = {tag for outputs in self.out.values() for tag, _, _ in outputs}
        for sent in self._all():
            due = sent.topic in never_held or sent.arrival + sent.max_delay <= now
            assert sent.tag in left or not due, f"stranded: {sent}"

    def check_all(self, *, honest, roomy):
        for topic in {*self.taken, *self.out}:
            taken, out = self.taken[topic], self.out[topic]
            real = [output for output in out if output[0]]
            self._check_bytes(taken, out)
            self._check_counts(taken, Counter(tag for tag, _, _ in real))
            self._check_order(taken, [tag for tag, _, _ in real], honest)
            self._check_retained(taken, real)
            if honest and roomy and not self.may_have_diverged:
                self._check_estimates(taken, out)

    def _all(self):
        return [sent for taken in self.taken.values() for sent in taken]

    def _check_bytes(self, taken, out):
        by_tag = {sent.tag: sent for sent in taken}
        for tag, payload, retain in out:
            if not tag:
                assert b'"streamfill"' in payload and not retain, f"unmarked: {payload}"
                continue
            sent = by_tag[tag]
            assert retain == sent.retain, f"flag changed: {sent}"
            if payload != sent.payload:
                body = json.loads(payload)
                body.update(dict.fromkeys(body.pop("streamfill")["filled"]))
                assert body == json.loads(sent.payload), f"altered: {sent} as {payload}"

    def _check_counts(self, taken, seen):
        """A copy may be missing only if it came soon after the one before, or was redelivered."""
        needed, last = Counter(), {}
        for sent in taken:
            before = last.get(sent.tag)
            may_drop = before and (
                sent.redelivered or sent.arrival - before.arrival <= sent.max_delay
            )
            needed[sent.tag] += not may_drop
            last[sent.tag] = sent
        assert not needed - seen, f"lost: {needed - seen}"
        extra = seen - Counter(sent.tag for sent in taken)
        assert self.crashed or not extra, f"repeated: {extra}"

    def _check_order(self, taken, leaving, honest):
        """A message may go early only to get ahead of a later count of its own device."""
        tags = list(dict.fromkeys(leaving))
        first = list({sent.tag: sent for sent in reversed(taken)}.values())
        came = {tag: at for at, tag in enumerate(dict.fromkeys(sent.tag for sent in taken))}
        by_tag = {sent.tag: sent for sent in first}
        twice = {tag for tag, times in Counter(leaving).items() if times > 1}
        for at, tag in enumerate(tags):
            passed = [by_tag[later] for later in tags[at + 1 :] if came[later] < came[tag]]
            if passed:
                # The one that it gets ahead of may be a second copy of one that has left.
                others = passed + [s for s in first if came[s.tag] < came[tag] and s.tag in twice]
                assert any(_is_swapped(by_tag[tag], other) for other in others), f"reordered: {tag}"
                # A processor that failed to move one message may move a later count past it.
                too_early = honest and not self.may_have_diverged
                too_early &= any(_is_swapped(other, by_tag[tag]) for other in passed)
                assert not too_early, f"early: {tag}"
                assert all(other.payload for other in passed), f"passed a deletion: {tag}"

    def _check_retained(self, taken, real):
        retained = [sent for sent in taken if sent.retain]
        if retained and not any(_is_swapped(retained[-1], other) for other in taken):
            copy = [tag for tag, _, retain in real if retain][-1]
            assert copy == retained[-1].tag, f"retains {copy}, and not {retained[-1]}"

    def _check_estimates(self, taken, out):
        """Nothing is rebuilt once the real message has gone out."""
        by_tag, known = {sent.tag: sent for sent in taken}, set()
        rebuilt = set()
        for tag, payload, _ in out:
            if tag:
                known.add((by_tag[tag].device, by_tag[tag].count, b"null" in by_tag[tag].payload))
            elif (place := _place(payload)) not in rebuilt:
                assert (*place, False) not in known, f"invented: {payload}"
                rebuilt.add(place)


def _is_swapped(sent, other):
    return sent.device is not None and sent.device == other.device and sent.count < other.count


def _place(payload):
    body = json.loads(payload)
    return body["device"], body["seq"]
