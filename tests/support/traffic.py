"""A lossy numbered stream, and a checker for what comes out of it."""

import json
import math
import re
from collections import defaultdict
from dataclasses import dataclass
from random import Random


def lossy_stream(count, loss=0.05, seed=0):
    """The payloads that get through, by counter. The first and the last few all do."""
    random, sent = Random(seed), {}
    for seq in range(count):
        value = round(20 + 5 * math.sin(seq / 4) + random.gauss(0, 0.01), 3)
        if not 10 <= seq < count - 3 or random.random() >= loss:
            sent[seq] = f'{{"seq":{seq},"ts":{1790000000 + seq},"v":{value}}}'.encode()
    return sent


@dataclass
class Audit:
    lost: list  # sent, and never came out as sent
    invented: list  # came out as an estimate although it was sent, or was never part of the stream
    unfilled: list
    differing: list  # came out twice, and not the same
    repeated: int
    in_order: bool  # going by each sample's first appearance

    @property
    def whole(self):
        return self.in_order and not (self.lost or self.invented or self.unfilled or self.differing)


def audit(sent, received):
    versions = defaultdict(set)
    for payload in received:
        versions[json.loads(payload)["seq"]].add(payload)
    gaps = set(range(min(sent), max(sent))) - set(sent)
    estimated = {seq for seq, seen in versions.items() if any(b"streamfill" in p for p in seen)}
    return Audit(
        lost=[seq for seq, payload in sent.items() if payload not in versions.get(seq, ())],
        invented=sorted((estimated | (set(versions) - set(sent))) - gaps),
        unfilled=sorted(gaps - estimated),
        differing=[seq for seq, seen in versions.items() if len(seen) > 1],
        repeated=len(received) - len(versions),
        in_order=list(versions) == sorted(versions),
    )


def by_topic(published):
    """Each topic's distinct payloads in order, without the engine's standard errors."""
    found = defaultdict(dict)
    for topic, payload in published:
        found[topic][re.sub(r'"stderr": ?{[^}]*}|,streamfill_stderr_\w+=[^, ]+', "", payload)] = (
            None
        )
    return {topic: list(payloads) for topic, payloads in found.items()}


def as_released(outputs):
    """Without the `resumed` events, and with 0 for the error of an exact fit, which is noise."""
    known = (each for each in outputs if b'"event":"resumed"' not in each[-1])
    return [(*place, re.sub(rb"=[\d.]+e-(0[5-9]|[1-9]\d)", b"=0", body)) for *place, body in known]
