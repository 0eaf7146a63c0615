"""A day of a home broker and of a plant: what is invented, and how much of what was lost is found.

python -m tests.benchmarks.invention [SEED ...]
"""

import sys
from collections import Counter, defaultdict
from itertools import groupby

from streamfill.relay.messages import Kind
from tests.support import sites
from tests.support.bench import Bench

MAX_GAP = 16


def play(sources):
    bench = Bench()
    arriving = [(at, s, payload) for s in sources for at, payload, lost in s.messages if not lost]
    for at, source, payload in sorted(arriving, key=lambda message: message[0]):
        bench.send(payload, at, source.topic, retain=source.retain)
    bench.wait(10)
    return bench


def fillable(source):
    """The time at which each gap closed, and its length."""
    gaps, end = [], 0
    for lost, run in groupby(source.messages, lambda message: message[2]):
        start, end = end, end + len(list(run))
        if lost and start and end < len(source.messages) and end - start <= MAX_GAP:
            gaps.append((source.messages[end][0], end - start))
    return gaps


def score(sources):
    """Counts for each sort of topic. An estimate goes out within 2 s of the end of its gap."""
    bench, counts = play(sources), defaultdict(Counter)
    real, estimated = defaultdict(list), defaultdict(list)
    for at, output in zip(bench.times, bench.outputs, strict=True):
        if output.kind is Kind.REAL:
            real[output.topic].append(output.payload)
        elif output.kind in (Kind.REBUILT, Kind.REFILLED, Kind.ASIDE):
            estimated[output.topic].append(at)
    for source in sources:
        own, times = counts[source.sort], estimated[source.topic]
        sent = [payload for _, payload, lost in source.messages if not lost]
        own.update(topics=1, messages=len(sent), altered=int(real[source.topic] != sent))
        found = 0
        for closed, length in fillable(source) if source.sort == "measurements" else ():
            found += min(length, sum(0 <= at - closed <= 2.001 for at in times))
            own["lost"] += length
        own.update(repaired=found, invented=len(times) - found)
    return counts


if __name__ == "__main__":
    print(
        "| Site | Topics of | Topics | Messages | Invented | Lost | Repaired |\n"
        "|---|---|--:|--:|--:|--:|--:|"
    )
    for site in (sites.home, sites.plant):
        total = defaultdict(Counter)
        for seed in map(int, sys.argv[1:] or ["0"]):
            for sort, own in score(site(seed)).items():
                total[sort] += own
        for sort, n in total.items():
            assert not n["altered"], f"real messages of {sort} were altered"
            share = f"{n['lost']:,} | {n['repaired'] / n['lost']:.1%}" if n["lost"] else " | "
            print(
                f"| {site.__name__} | {sort} | {n['topics']} | {n['messages']:,} "
                f"| {n['invented']} | {share} |"
            )
