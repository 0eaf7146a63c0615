"""A channel's calls, its report, its memory and its saved form."""

import struct
import subprocess
import sys
import tracemalloc
import zlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamfill import repair
from streamfill.engine.advance import advance
from streamfill.engine.channel import Channel, Report, warm_up
from streamfill.engine.memory.state import STATE
from streamfill.engine.options import METHODS
from tests.engine import signals

HEADER_BYTES = 8


def warm(size=5000, **options):
    channel, truth = Channel(**options), signals.tones(size + 40)
    channel.extend(truth[:size])
    channel.fill(2, truth[size + 2 : size + 34])
    return channel


def sealed(body):
    return bytes(body) + struct.pack("<I", zlib.crc32(body))


def with_field(data, name, value):
    body = bytearray(data[:-4])
    np.frombuffer(body, STATE, 1, HEADER_BYTES)[name] = value
    return sealed(body)


def test_a_new_channel_has_no_evidence():
    assert Channel().report() == Report({"linear": 1.0}, None, None)
    assert Channel(method="hold").report().weights == {"hold": 1.0}


def test_a_stream_that_lost_nothing_still_reports():
    channel = Channel()
    channel.extend(signals.tones(3000))
    report = channel.report()
    assert sum(report.weights.values()) == pytest.approx(1)
    assert report.error < 0.3 * report.linear_error


def test_the_report_is_close_to_the_true_errors():
    truth = 100 * signals.resonance(20_000)
    damaged = signals.lose(truth, 0.03)
    channel, values = Channel(), damaged.copy()
    channel.settle(values, np.zeros(len(values)), len(values), True)
    lost, report = np.isnan(damaged), channel.report()
    assert report.error == pytest.approx(signals.rms((values - truth)[lost]), rel=0.25)
    line = repair(damaged, "linear").values
    assert report.linear_error == pytest.approx(signals.rms((line - truth)[lost]), rel=0.25)


def test_a_run_of_breaks_is_one_break():
    one, many = warm(), warm()
    one.extend(np.array([np.nan, 1.0]))
    many.extend(np.array([np.nan, np.inf]))
    many.extend(np.array([np.nan, 1.0]))
    assert one.save() == many.save()


def test_fill_only_looks_at_what_is_ahead():
    ahead = np.array([1.0, np.inf, 2.0])
    fill = warm().fill(3, ahead)
    assert ahead.tolist() == [1.0, np.inf, 2.0]
    np.testing.assert_array_equal(fill.values, warm().fill(3, np.array([1, np.nan, 2])).values)


@pytest.mark.parametrize(
    ("past", "count", "ahead", "reason"),
    [
        ([1], 0, [1], "count must"),
        ([1], 17, [1], "count must"),
        ([1], 1, [], "ahead must"),
        ([1], 1, [np.nan, 1], "ahead must"),
        ([], 1, [1], "follow a real sample"),
        ([1, np.nan], 1, [1], "follow a real sample"),
    ],
)
def test_fill_refuses_what_is_not_a_gap(past, count, ahead, reason):
    channel = Channel()
    channel.extend(np.array(past, float))
    with pytest.raises(ValueError, match=reason):
        channel.fill(count, np.array(ahead, float))


@pytest.mark.parametrize(("size", "most_kib"), [(10, 6), (50_000, 60)])
def test_memory_grows_with_the_samples_up_to_a_bound(size, most_kib):
    warm(size)
    tracemalloc.start()
    channels = [warm(size) for _ in range(10)]
    used = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert used / len(channels) < most_kib * 1024


def test_nothing_compiles_after_warm_up():
    warm_up()
    frozen = signals.tones(600).astype(np.float32)[::2]
    frozen.flags.writeable = False
    for method in METHODS:
        channel = Channel.load(warm(300, method=method, n=np.int32(4)).save())
        channel.extend(frozen)
        channel.fill(np.int16(1), frozen[:5])
        repair(frozen, method)
    assert len(advance.signatures) == 1


def test_the_options_import_nothing_heavy():
    code = "import sys, streamfill.engine.options; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_new_channel_can_be_saved_with_its_options():
    restored = Channel.load(Channel(method="hold", max_gap=2).save())
    restored.extend(np.ones(1))
    assert restored.fill(2, np.zeros(1)).values.tolist() == [1, 1]
    with pytest.raises(ValueError, match="from 1 to 2"):
        restored.fill(3, np.zeros(1))


def test_the_saved_layout_is_that_of_version_2():
    """If this fails, the format has changed: raise the version, and keep reading the old one."""
    data = warm().save()
    assert data[:HEADER_BYTES] == b"SFCH\x02\0\0\0"
    assert struct.unpack_from("<5q", data, HEADER_BYTES) == (0, 32, 16, 0, 5002)
    kept, rows = (struct.unpack_from("<q", data, HEADER_BYTES + 8 * i)[0] for i in (8, 11))
    assert len(data) == HEADER_BYTES + 1304 + 9 * kept + 4 * 14 * min(rows, 352) + 4


def test_damaged_bytes_are_refused():
    data = warm(300).save()
    flipped = data[:2000] + bytes([data[2000] ^ 1]) + data[2001:]
    resized = [sealed(data[:-8]), sealed(data)]
    for damaged in [b"", b"SFCH", b"x" + data[1:], data[:100], data[:-1], flipped, *resized]:
        with pytest.raises(ValueError, match="corrupt"):
            Channel.load(damaged)


def test_a_newer_format_is_refused():
    with pytest.raises(ValueError, match="format 3"):
        Channel.load(sealed(b"SFCH\x03\0\0\0" + warm(300).save()[HEADER_BYTES:-4]))


@pytest.mark.parametrize("value", [-1, 2**63 - 1])
@pytest.mark.parametrize("name", [name for name in STATE.names if STATE[name].kind == "i"])
def test_every_integer_is_checked(name, value):
    with pytest.raises(ValueError, match=r"corrupt|must be"):
        Channel.load(with_field(warm(300).save(), name, value))


@settings(derandomize=True, max_examples=300, deadline=None, database=None)
@given(
    name=st.sampled_from(STATE.names),
    value=st.sampled_from([0, 1, 2, 7, 127, 301, 1024, 5000, 10**18, -(10**18)]),
)
def test_whatever_loads_is_safe_to_use(name, value):
    try:
        channel = Channel.load(with_field(warm(300).save(), name, value))
    except ValueError:
        return
    values = signals.lose(signals.tones(400))
    channel.settle(values, np.zeros(len(values)), len(values), True)
    assert not np.isinf(values).any()
    assert np.isfinite(values).all() or (name, value) in {("max_gap", 0), ("max_gap", 1)}
    assert set(channel.report().weights) <= set(METHODS)
