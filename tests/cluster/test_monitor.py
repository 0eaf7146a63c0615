"""A worker's /metrics and /healthz."""

import socket

from streamfill.cluster import monitor
from tests.support.daemons import Http
from tests.support.traffic import lossy_stream
from tests.support.waiting import until


def test_counts_outlast_a_rebalance(site):
    http, sent = Http(), lossy_stream(200)
    first = site.worker("--http", http.address)
    site.send([(b"s", payload, {}) for payload in sent.values()])
    site.expect(b"s", 200)
    site.wait_until_committed()
    site.share_out(first, site.worker("--http", "off"))
    until(lambda: http.metrics()["partitions"] == 2)
    counts = http.metrics()
    assert counts["messages_received"] == counts["messages_forwarded"] == len(sent)
    assert counts["estimates"] == 200 - len(sent)
    assert (http.get("/healthz")[0], http.get("/")[0]) == (200, 404)


def test_a_port_that_was_asked_for_must_be_free(site):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        worker = site.worker("--http", f"127.0.0.1:{taken.getsockname()[1]}")
        assert worker.process.wait(180) == 1
    assert "cannot listen" in worker.log and "Traceback" not in worker.log


async def test_a_stuck_run_loop_is_unhealthy_unless_a_pause_was_expected(monkeypatch):
    monkeypatch.setattr(monitor, "_STUCK_S", -1.0)
    watched = monitor.Monitor()
    assert (await watched.respond("/healthz")).status == 200
    watched.update([])
    assert (await watched.respond("/healthz")).status == 503
