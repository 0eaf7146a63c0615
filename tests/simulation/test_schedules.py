from collections import Counter

import pytest

from streamfill.daemon.store.journal import Journal
from streamfill.relay.queue import Queue
from streamfill.relay.relay import Relay
from tests.simulation.schedule import run


def test_no_schedule_loses_alters_reorders_or_strands_a_message():
    happened = Counter()
    for seed in range(400):
        try:
            run(seed, happened)
        except AssertionError as error:
            raise AssertionError(f"seed {seed}") from error
    kinds = ("crashes", "failed writes", "reloads", "estimates", "full disks")
    assert min(happened[kind] for kind in kinds) > 100, happened
    assert happened["flipped bits"] > 20


@pytest.mark.parametrize(
    ("owner", "name", "broken", "complaint"),
    [
        (Journal, "held", lambda _: [], "lost|stranded"),
        (Relay, "_is_duplicate", lambda *_: True, "lost|stranded|retains"),
        (Queue, "deadline", property(lambda _: 5000.0), "stranded"),
        (Queue, "may_overtake", lambda *_: True, "passed a deletion"),
    ],
)
def test_the_model_notices_a_broken_relay(monkeypatch, owner, name, broken, complaint):
    monkeypatch.setattr(owner, name, broken)
    with pytest.raises(AssertionError, match=complaint):  # noqa: PT012
        for seed in range(2000):
            run(seed, Counter())
