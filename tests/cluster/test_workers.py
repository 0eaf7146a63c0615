"""Real workers on a real broker."""

import json

from streamfill.settings.model import StreamSettings
from tests.cluster.rig import START_MS, WITH_A_GAP
from tests.support.bench import Bench
from tests.support.traffic import audit, lossy_stream

PATIENT = "--max-delay", "1h", "--lookahead", "8"


def fleet(count, keys=8):
    return {f"farm/{n}".encode(): lossy_stream(count, seed=n) for n in range(keys)}


def records(streams, numbers):
    """In the order of their times, a second apart."""
    return [
        (key, sent[seq], {"timestamp": START_MS + 1000 * seq})
        for seq in numbers
        for key, sent in streams.items()
        if seq in sent
    ]


def on_the_bench(sent, **settings):
    bench = Bench(StreamSettings(**settings))
    for seq, payload in sent.items():
        bench.send(payload, at=seq)
    bench.flush()
    return bench.payloads()


def test_the_output_is_the_single_daemons(site, mosquitto, launch, connect):
    streams = fleet(300, keys=4)
    for sent in streams.values():  # a whole look-ahead after the last gap
        sent |= {seq: p for seq, p in lossy_stream(320, loss=0).items() if seq >= 300}
    site.send(records(streams, range(320)))
    site.worker(*PATIENT, impatient=False)
    launch(mosquitto.url, "--topic", "farm/#", *PATIENT)
    client = connect(mosquitto, "repaired/#")
    for key, sent in streams.items():
        client.publish_all(key.decode(), sent.values())
        expected = client.expect(f"repaired/{key.decode()}", 320)
        assert audit(sent, expected).whole and len(sent) < 320
        assert site.expect(key, 320) == expected


def test_a_backlog_odd_records_and_a_silence(site):
    streams = fleet(200)
    odd = [
        (None, b"no key"),
        (b"\xff\xfe", b"bad key"),
        (b"x", None),
        (b"x", b"\x00{"),
        (b"x", b""),
    ]
    headers = [("trace", b"7"), ("trace", None)]
    numbers = [
        (b"bare", b"%d.5" % n, {"timestamp": START_MS + 1000 * n}) for n in range(60) if n != 40
    ]
    site.send([(key, value, {"headers": headers}) for key, value in odd])
    site.send([*records(streams, range(200)), *numbers])
    # Its timestamps lie in the future, and nothing follows its gap but one record.
    site.send([(b"quiet", p, {"timestamp": 2 * START_MS + seq}) for seq, p in WITH_A_GAP.items()])
    worker = site.worker()

    for key, sent in streams.items():
        assert site.expect(key, 200) == on_the_bench(sent)
    assert audit(WITH_A_GAP, site.expect(b"quiet", 20)).whole
    assert site.expect(b"x", 3) == [None, b"\x00{", b""]
    assert site.expect(None, 1) == [b"no key"] and site.expect(b"\xff\xfe", 1) == [b"bad key"]
    assert site.expect(b"bare", 59) == [value for _, value, _ in numbers]
    assert [r.headers() for r in site.read() if r.key() == b"x"] == [headers] * 3
    [estimate] = site.expect(b"bare", 1, f"{site.output}.estimates")
    assert abs(json.loads(estimate)["value"] - 40.5) < 0.1
    assert json.loads(site.expect(b"x", 1, f"{site.output}.events")[0])["event"] == "rejected"
    assert worker.stop() == 0
    assert len(site.read()) == 8 * 200 + 20 + 59 + len(odd)
    assert "Traceback" not in worker.log


def test_workers_join_leave_and_die(site, tmp_path):
    (config := tmp_path / "c.toml").write_text(
        '[[stream]]\ntopic = "farm/#"\nmax_delay = "1h"\nlookahead = 8\n'
        '[[stream]]\ntopic = "quiet"\nmax_delay = "4s"\n'
    )
    streams = fleet(1000)
    for sent in streams.values():  # a gap is open at every handover
        for seq in (198, 398, 598, 798):
            sent.pop(seq, None)
        sent |= {seq: p for seq, p in lossy_stream(1040, loss=0).items() if seq >= 1000}
    expected = {
        key: on_the_bench(sent, max_delay=3600, lookahead=8) for key, sent in streams.items()
    }

    def feed(start, end, least):
        site.send(records(streams, range(start, end)))
        for key in streams:
            site.expect(key, least)

    first = site.worker("-c", config)
    feed(0, 200, 150)
    second, third = site.worker("-c", config), site.worker("-c", config)
    site.share_out(first, second, third)
    feed(200, 400, 350)
    assert second.stop() == 0
    feed(400, 600, 550)
    assert all(audit(sent, site.values(key)).repeated == 0 for key, sent in streams.items())

    site.send(records(streams, range(600, 700)))
    third.kill()  # its partitions go back to a worker that has had them before
    feed(700, 800, 750)
    # Its offsets are committed, so only the changelog has what it holds; and no more of it comes.
    site.send([(b"quiet", payload, {}) for payload in WITH_A_GAP.values()])
    site.wait_until_committed()
    site.send(records(streams, range(800, 900)))
    first.kill()
    site.worker("-c", config)
    assert audit(WITH_A_GAP, site.expect(b"quiet", 20)).whole
    feed(900, 1040, 1040)
    for key, sent in streams.items():
        assert audit(sent, site.values(key)).whole
        assert list(dict.fromkeys(site.values(key))) == expected[key]
