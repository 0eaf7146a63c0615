import json
import signal
import socket
import tomllib

from tests.support.daemons import command
from tests.support.proxy import Proxy
from tests.support.traffic import lossy_stream
from tests.support.waiting import until


def test_sighup_reloads_stream_settings_and_a_bad_file_changes_nothing(
    mosquitto, connect, launch, tmp_path
):
    config, client = tmp_path / "c.toml", connect(mosquitto, "repaired/#")

    def reload(text, expected_log):
        before = daemon.log.count(expected_log)
        config.write_text(text)
        daemon.process.send_signal(signal.SIGHUP)
        until(lambda: daemon.log.count(expected_log) > before)

    def method(topic, first):
        count = len(client.on(f"repaired/{topic}"))
        client.publish_all(topic, [{"seq": first + n, "v": n} for n in (0, 1, 3)])
        return json.loads(client.expect(f"repaired/{topic}", count + 4)[-2])["streamfill"]["method"]

    table = '[[stream]]\ntopic = "{}"\nlookahead = 1\nmethod = "{}"\n'
    config.write_text(table.format("a", "linear") + table.format("old", "linear"))
    daemon = launch(mosquitto.url, "-c", config)
    assert method("a", 0) == "linear"
    reload(table.format("a", "magic"), "stream[0].method")
    assert method("a", 4) == "linear"
    reload(table.format("a", "hold") + table.format("b", "linear"), "online")
    client.publish("old", b"x")
    assert (method("a", 8), method("b", 0)) == ("hold", "linear")
    assert daemon.metrics()["messages_ignored"] == 0


def test_systemd_hears_of_readiness_liveness_and_stopping(embedded, launch, tmp_path_factory):
    path = str(tmp_path_factory.mktemp("sd") / "n")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as notices:
        notices.bind(path)
        notices.settimeout(60)
        environment = {"NOTIFY_SOCKET": path, "WATCHDOG_USEC": "300000"}
        daemon = launch(embedded.url, "--topic", "s", env=environment, wait=False)
        for line in (b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"):
            until(lambda: notices.recv(4096) == line)  # noqa: B023
        daemon.process.terminate()
        until(lambda: notices.recv(4096) == b"STOPPING=1")
    assert daemon.process.wait(60) == 0


def test_a_stop_without_answers_gives_up_and_keeps_the_messages(mosquitto, connect, launch):
    client, proxy = connect(mosquitto, "repaired/#"), Proxy(mosquitto.port)
    daemon = launch(proxy.url, "--topic", "s", "--max-delay", "1h", "--drain-timeout", "0.5")
    client.publish_all("s", [{"seq": seq, "v": seq} for seq in (0, 1, 3)])
    until(lambda: daemon.metrics()["messages_forwarded"] == 2)
    until(lambda: daemon.metrics()["messages_held"] == 1)
    proxy.stall()
    assert daemon.stop() == 0
    assert "1 messages wait in the journal" in daemon.log
    daemon.start()
    assert [json.loads(p)["v"] for p in client.expect("repaired/s", 4)] == [0, 1, 2, 3]
    proxy.close()


def test_a_stop_while_compiling_is_clean(embedded, launch, tmp_path):
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    daemon = launch(embedded.url, "--topic", "s", env=cache, wait=False)
    daemon.expect_log("compiling")
    assert daemon.get("/readyz") == (503, "compiling the kernels\n")
    assert daemon.stop() == 0
    assert "Traceback" not in daemon.log


def test_topics_stay_text_in_json_logs_and_out_of_metrics(embedded, connect, launch):
    topic, client = 's/"},\\<b>', connect(embedded, "repaired/#")
    daemon = launch(embedded.url, "--topic", "s/#", "--log-format", "json")
    client.publish(topic, b"\xff")
    client.expect(f"repaired/{topic}", 1)
    records = [json.loads(line) for line in daemon.log.splitlines()]
    assert any(json.dumps(topic) in record["message"] for record in records)
    assert "<b>" not in daemon.get("/metrics")[1]
    assert [(row["topic"], row["state"]) for row in daemon.api("streams")] == [(topic, "passed")]


def test_http_is_read_only_and_serves_nothing_else(embedded, launch):
    daemon = launch(embedded.url, "--topic", "s")
    assert daemon.get("/metrics", "POST")[0] == 405
    assert daemon.get("/healthz", "HEAD") == (200, "")
    assert [daemon.get(path)[0] for path in ("/../routes.py", "/api/stream?topic=x")] == [404, 404]


def test_a_dry_run_reports_and_disturbs_nothing(mosquitto, connect, launch, tmp_path):
    live, client = launch(mosquitto.url, "--topic", "unused"), connect(mosquitto, "#")
    dry = launch(mosquitto.url, "--topic", "#", "--dry-run", wait=False, stdout=-1)
    dry.expect_log("listening")
    client.publish_all("meter", lossy_stream(100).values())
    client.publish_all("shaker", [{"seq": seq, "accel": [1, 2, 3, 4]} for seq in range(3)])
    client.publish("blob", b"\xff")
    client.expect("blob", 1)
    dry.stop(signal.SIGINT)
    report = dry.process.communicate()[0].decode()
    repaired, alone = report.split("Would leave alone")
    assert "counter seq, time ts, period 1s, loss" in repaired
    assert "v (gauge)" in repaired
    assert "is not JSON" in alone
    assert 'kind = "block"' in alone
    assert tomllib.loads(report)["stream"] == [{"topic": "#"}]
    (tmp_path / "found.toml").write_text(report)
    assert command("check", tmp_path / "found.toml").returncode == 0
    topics = {message.topic for message in client.messages}
    assert topics == {"meter", "shaker", "blob", "streamfill/gw/status", "streamfill/gw/output"}
    assert "lost the connection" not in live.log
