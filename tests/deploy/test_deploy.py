import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from streamfill.settings.load import load
from streamfill.settings.model import DAEMON_OPTIONS, FIELD_OPTIONS, STREAM_OPTIONS
from tests.support.daemons import command
from tests.support.traffic import audit, lossy_stream

DEPLOY = Path(__file__).parents[2] / "deploy"
SAMPLE = (DEPLOY / "streamfill.toml").read_text()


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"{program} is not installed")


def test_the_sample_configuration_shows_the_defaults(tmp_path):
    (tmp_path / "c.toml").write_text(re.sub(r"^#(\w+ = )", r"\1", SAMPLE, flags=re.M))
    assert "\nmax_gap = " in (tmp_path / "c.toml").read_text()
    assert load(tmp_path / "c.toml", {}) == load(DEPLOY / "streamfill.toml", {})


def test_the_sample_configuration_has_every_setting_with_a_valid_value(tmp_path):
    setting = r'^# ?((?:fields\.\S+\.)?(\w+) = ["\[\d\w].*)$'
    assert {name for _, name in re.findall(setting, SAMPLE, re.M)} == {
        *DAEMON_OPTIONS,
        *STREAM_OPTIONS,
        *FIELD_OPTIONS,
    }
    (tmp_path / "c.toml").write_text(re.sub(setting, r"\1", SAMPLE, flags=re.M))
    settings = load(tmp_path / "c.toml", {"broker": "mqtts://localhost"})
    assert settings.streams[0].fields["wind.dir"].kind == "angle"


@needs("systemd-analyze")
def test_the_systemd_unit_verifies(tmp_path):
    unit = (DEPLOY / "streamfill.service").read_text()
    assert not re.search("^MemoryDenyWriteExecute", unit, re.M)
    path = tmp_path / "streamfill.service"
    path.write_text(unit.replace("/opt/streamfill/bin/streamfill", sys.executable))
    result = subprocess.run(["systemd-analyze", "verify", path], capture_output=True, text=True)
    assert (result.returncode, "streamfill" in result.stderr) == (0, False), result.stderr


def test_the_units_reload_needs_no_credentials_but_refuses_a_bad_file(tmp_path):
    unit = (DEPLOY / "streamfill.service").read_text()
    *check, _ = re.search(r"^ExecReload=\S+/streamfill (.*)", unit, re.M)[1].split()
    names = ("password_file", "ca_file", "cert_file", "key_file")
    absent = {f"STREAMFILL_{name.upper()}": str(tmp_path / name) for name in names}
    (file := tmp_path / "c.toml").write_text(f'broker = "mqtts://gw@localhost"\n{SAMPLE}')
    assert command("check", file, env=absent).returncode == 78
    assert command(*check, file, env=absent).returncode == 0
    file.write_text("nonsense = 1")
    assert command(*check, file, env=absent).returncode == 78


@needs("promtool")
def test_the_alert_rules_are_valid_and_use_metrics_that_exist(embedded, launch):
    subprocess.run(["promtool", "check", "rules", DEPLOY / "alerts.yaml"], check=True)
    cases = Path(__file__).with_name("alerts_test.yaml")
    subprocess.run(["promtool", "test", "rules", cases], check=True)
    metrics = launch(embedded.url, "--topic", "s").get("/metrics")[1]
    subprocess.run(["promtool", "check", "metrics"], input=metrics, text=True, check=True)
    used = set(re.findall(r"streamfill_\w+", (DEPLOY / "alerts.yaml").read_text()))
    assert used <= set(re.findall(r"^streamfill_\w+", metrics, re.M))


def test_the_broker_configuration_queues_a_long_absence(idle_mosquitto, connect, launch):
    lines = re.findall(
        r"^(?!listener|persistence_loc)\w.*", (DEPLOY / "mosquitto.conf").read_text(), re.M
    )
    broker, sent = idle_mosquitto.start(*lines), lossy_stream(3000)
    client, daemon = (
        connect(broker, "repaired/#"),
        launch(broker.url, "-c", DEPLOY / "streamfill.toml"),
    )
    daemon.stop()
    client.publish_all("s", sent.values())
    daemon.start()
    assert audit(sent, client.expect("repaired/s", 3000)).whole
