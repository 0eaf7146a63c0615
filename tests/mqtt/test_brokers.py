"""The main job on real brokers of three makes."""

import pytest

from tests.support import brokers
from tests.support.job import repair_through_a_kill

_MISSING = {
    brokers.Mosquitto: None if brokers.MOSQUITTO else "mosquitto is not installed",
    brokers.Aedes: None if brokers.NODE else "run npm install in tests/support/aedes",
    brokers.Amqtt: None if brokers.AMQTT else "amqtt is not installed",
}


@pytest.fixture
def server(request, tmp_path):
    if missing := _MISSING[request.param]:
        pytest.skip(missing)
    broker = request.param(tmp_path / "broker")
    yield broker
    broker.stop()


@pytest.mark.parametrize("server", _MISSING, indirect=True, ids=lambda make: make.name)
def test_the_main_job_survives_a_kill(server, tmp_path):
    result, version = repair_through_a_kill(server.start(), tmp_path)
    assert result.whole, result
    assert version == ("5" if server.name == "mosquitto" else "3.1.1")


@pytest.mark.parametrize("server", [brokers.Aedes], indirect=True, ids=["aedes"])
async def test_qos_2_and_a_denied_topic(server, connect, inline):
    server.start("repaired/s/denied")
    client, daemon = connect(server, "repaired/#"), await inline(server.url).online()
    for topic in ("s/denied", "s/open"):
        sent = client.publish_all(topic, [b"%d!" % n for n in range(50)], qos=2)
    await daemon.until(lambda: list(dict.fromkeys(client.on("repaired/s/open"))) == sent)
    await daemon.expect_log("refused a publish on 'repaired/s/denied'")
