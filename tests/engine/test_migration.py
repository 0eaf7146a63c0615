"""Channels saved by earlier releases load whole. saved/make.py wrote them."""

import json
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest

from streamfill.engine.channel import Channel
from streamfill.engine.memory import snapshot
from tests.engine import signals
from tests.engine.saved.make import GAP, OPTIONS, SIZE, TRUTH, fill_next_gap

SAVED = Path(__file__).parent / "saved"
FACTS = json.loads((SAVED / "version-1.json").read_text())
ARRAYS_OFFSET = 8 + 1312


def saved(name):
    return (SAVED / f"version-1-{name}.bin").read_bytes()


@pytest.mark.parametrize("name", OPTIONS)
def test_the_history_the_evidence_and_the_report_are_kept(name):
    assert list(Channel.load(saved(name)).report()) == FACTS[name]["report"]
    buffers = snapshot.decode(saved(name))
    rows = buffers.state[0]["rows_written"]
    residuals, traits = buffers.residuals[:, :rows], buffers.traits[:, :rows]
    arrays = [buffers.history[:SIZE], buffers.origins[:SIZE], residuals[:6], traits]
    assert b"".join(array.tobytes() for array in arrays) == saved(name)[ARRAYS_OFFSET:-4]
    assert (residuals[6:] == residuals[0]).all()


@pytest.mark.parametrize("name", OPTIONS)
def test_the_first_estimate_is_as_good_as_the_old_releases(name):
    fill, truth = fill_next_gap(Channel.load(saved(name))), TRUTH[SIZE : SIZE + GAP]
    assert signals.rms(fill.values - truth) < signals.rms(FACTS[name]["next"] - truth) + 0.01
    assert np.isfinite(fill.stderr).all()


@pytest.mark.parametrize("name", OPTIONS)
def test_it_is_saved_anew_and_goes_on_repairing(name):
    channel = Channel.load(Channel.load(saved(name)).save())
    values = signals.lose(TRUTH[SIZE:])
    channel.settle(values, np.zeros(len(values)), len(values), True)
    assert signals.rms(values - TRUTH[SIZE:]) < 0.01


@pytest.mark.parametrize("size", [100, 2000, -8])
def test_one_that_was_cut_short_is_refused(size):
    body = saved("auto")[:size]
    with pytest.raises(ValueError, match="corrupt"):
        Channel.load(body + struct.pack("<I", zlib.crc32(body)))
