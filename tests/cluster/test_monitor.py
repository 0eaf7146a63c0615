"""A worker's /metrics and /healthz."""

import re
import socket
from pathlib import Path

from streamfill.cluster import health, monitor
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
    alerts = (Path(__file__).parents[2] / "deploy/alerts.yaml").read_text()
    used = set(re.findall(r"streamfill_\w+", alerts))
    absent = used - set(re.findall(r"^streamfill_\w+", http.get("/metrics")[1], re.M))
    assert absent == {"streamfill_sync_failures_total", "streamfill_store_damaged"}  # of a journal
    assert counts["max_streams"] == 2 * 10_000


def test_a_port_that_was_asked_for_must_be_free(site):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        worker = site.worker("--http", f"127.0.0.1:{taken.getsockname()[1]}")
        assert worker.process.wait(180) == 1
    assert "cannot listen" in worker.log and "Traceback" not in worker.log


async def test_a_stuck_run_loop_is_unhealthy_unless_a_pause_was_expected(monkeypatch):
    monkeypatch.setattr(health, "_STUCK_S", -1.0)
    watched = monitor.Monitor()
    assert (await watched.respond("/healthz")).status == 200
    watched.update([])
    assert (await watched.respond("/healthz")).status == 503


async def test_a_worker_tells_what_it_waits_for(monkeypatch):
    async def raised():
        text = (await watched.respond("/metrics")).body.decode()
        return re.findall(r"^streamfill_(\w+) 1.0", text, re.M)

    watched = monitor.Monitor()
    assert await raised() == []
    watched.update([])
    with watched.waiting_for("output"):
        assert await raised() == ["online"]
        monkeypatch.setattr(health, "STALL_S", -1.0)
        assert await raised() == ["output_stalled"]
    with watched.waiting_for("changelog"):
        assert await raised() == ["journal_blocked"]
