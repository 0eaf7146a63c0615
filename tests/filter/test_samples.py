"""Bytes that each release's `Filter.save` gave.

Add those of a new format with: python -m tests.filter.test_samples
"""

import json
import zlib
from pathlib import Path

import pytest

from streamfill import Filter
from streamfill.filter import VERSION
from streamfill.streams import state
from tests.support.traffic import audit, lossy_stream

T0 = 1790000000
SENT = {seq: payload for seq, payload in lossy_stream(400, loss=0.02).items() if seq != 298}
SAVED_AFTER = 299  # which is held behind a gap


def push(gateway, seqs):
    return [out for seq in seqs if seq in SENT for out in gateway.push("s", SENT[seq], T0 + seq)]


def save():
    gateway = Filter()
    push(gateway, range(SAVED_AFTER + 1))
    return gateway.save()


def stored():
    paths = sorted(Path(__file__).parent.glob("saved-*.zlib"))
    return {path.stem: lambda path=path: zlib.decompress(path.read_bytes()) for path in paths}


SAMPLES = {"present": save, **stored()}


@pytest.mark.parametrize("name", SAMPLES)
def test_the_saved_filter_of_every_release_carries_on_whole(name):
    gateway = Filter.load(SAMPLES[name]())
    given = push(gateway, range(SAVED_AFTER, 400)) + gateway.flush()  # the first is a duplicate
    payloads = [message.payload for message in given if message.topic == "repaired/s"]
    result = audit(SENT, payloads)
    assert max(result.lost + result.unfilled) == 297 and result.in_order
    assert not (result.invented or result.repeated)
    assert json.loads(payloads[0])["streamfill"]["stderr"]["v"]  # so it has kept what it learned


if __name__ == "__main__":
    with Path(__file__).with_name(f"saved-{VERSION}-{state.VERSION}.zlib").open("xb") as file:
        file.write(zlib.compress(save(), 9))
