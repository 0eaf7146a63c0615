import shutil
import stat
import subprocess

import pytest
import trustme

from tests.support.daemons import command
from tests.support.waiting import free_port

SECRET = "correct-horse-battery"


@pytest.fixture
def keys(tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    for name, identity in (("server", "127.0.0.1"), ("other", "other.example"), ("client", "gw")):
        issued = authority.issue_cert(identity)
        issued.cert_chain_pems[0].write_to_path(tmp_path / f"{name}.pem")
        issued.private_key_pem.write_to_path(tmp_path / f"{name}.key")
    return tmp_path


def listen(broker, keys, scheme, *extra, name="server"):
    """Start the broker with a second listener, and give that one's URL."""
    port = free_port()
    lines = [f"listener {port} 127.0.0.1", "socket_domain ipv4", *extra]
    if scheme.startswith("ws"):
        lines.append("protocol websockets")
    if scheme.endswith("ss") or scheme == "mqtts":
        lines += [
            f"cafile {keys}/ca.pem",
            f"certfile {keys}/{name}.pem",
            f"keyfile {keys}/{name}.key",
        ]
    broker.start(*lines)
    return f"{scheme}://127.0.0.1:{port}"


def assert_relays(broker, connect, **options):
    client = connect(broker, "repaired/#", **options)
    sent = client.publish_all("s", [b"x" * 300_000, *(b"%d!" % n for n in range(300))])
    assert client.expect("repaired/s", len(sent)) == sent


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
@pytest.mark.parametrize("scheme", ["mqtts", "ws", "wss"])
def test_each_transport(idle_mosquitto, keys, connect, launch, scheme, protocol):
    trust = () if scheme == "ws" else ("--ca-file", keys / "ca.pem")
    url = listen(idle_mosquitto, keys, scheme)
    daemon = launch(url, "--topic", "s", "--protocol", protocol, *trust)
    assert_relays(idle_mosquitto, connect)
    assert f"(MQTT {protocol})" in daemon.log
    assert daemon.stop() == 0
    assert "lost the connection" not in daemon.log


@pytest.mark.parametrize("fault", ["unknown authority", "other host"])
def test_a_certificate_is_verified_by_default(idle_mosquitto, keys, launch, fault):
    trust = ("--ca-file", keys / "ca.pem") if fault == "other host" else ()
    url = listen(idle_mosquitto, keys, "mqtts", name="other" if trust else "server")
    daemon = launch(url, "--topic", "s", *trust, wait=False)
    daemon.expect_log("certificate is not trusted")
    assert daemon.get("/readyz")[0] == 503


def test_a_client_certificate(idle_mosquitto, keys, connect, launch):
    url = listen(idle_mosquitto, keys, "mqtts", "require_certificate true")
    flags = "--topic", "s", "--ca-file", keys / "ca.pem"
    without = launch(url, *flags, wait=False)
    without.expect_log("cert_file")
    without.stop()
    launch(url, *flags, "--cert-file", keys / "client.pem", "--key-file", keys / "client.key")
    assert_relays(idle_mosquitto, connect)


@pytest.mark.parametrize("protocol", ["auto", "3.1.1"])
def test_a_password_is_used_and_never_shown(idle_mosquitto, tmp_path, connect, launch, protocol):
    if not shutil.which("mosquitto_passwd"):
        pytest.skip("mosquitto_passwd is not installed")
    users, secret = tmp_path / "users", tmp_path / "secret"
    subprocess.run(["mosquitto_passwd", "-b", "-c", users, "gw", SECRET], check=True)
    broker = idle_mosquitto.start("allow_anonymous false", f"password_file {users}")
    secret.write_text(f"not-{SECRET}\n")
    flags = "--username", "gw", "--password-file", secret, "--protocol", protocol
    daemon = launch(broker.url, "--topic", "s", "--log-level", "debug", *flags, wait=False)
    daemon.expect_log("the login was refused")
    secret.write_text(f"{SECRET}\n")
    daemon.wait_until_ready()
    assert_relays(broker, connect, login=("gw", SECRET))
    pages = [daemon.get(path)[1] for path in ("/api/status", "/metrics", "/readyz")]
    assert SECRET not in "".join([daemon.log, *pages])


def test_a_password_in_the_url_is_refused_without_being_repeated():
    result = command("run", "--topic", "s", "--broker", f"mqtt://gw:{SECRET}@127.0.0.1:1")
    assert result.returncode == 78
    assert "STREAMFILL_PASSWORD" in result.stderr
    assert SECRET not in result.stderr


def test_state_is_private_to_its_owner(embedded, launch):
    daemon = launch(embedded.url, "--topic", "s", umask=0)
    paths = [daemon.state_dir, *daemon.state_dir.iterdir()]
    assert len(paths) >= 4
    assert not [path for path in paths if path.stat().st_mode & (stat.S_IRWXG | stat.S_IRWXO)]
