"""The terms of a connection, and the words for one that fails."""

import asyncio
import datetime
import ssl

import pytest
import trustme
from websockets.asyncio.server import serve

from streamfill.mqtt import negotiation
from streamfill.mqtt.failures import LinkError
from streamfill.mqtt.session import Session
from streamfill.settings.load import load
from tests.support.scripted import HANG_UP, IGNORE, packet, text
from tests.support.waiting import free_port

OLD_REFUSAL = packet(0x20, b"\0\1")  # how a broker that knows only 3.1.1 should answer MQTT 5


@pytest.fixture(autouse=True)
def short_patience(monkeypatch):
    monkeypatch.setattr(negotiation, "_PATIENCE_S", 1.0)
    monkeypatch.setattr(negotiation, "_SHORT_PATIENCE_S", 1.0)


async def failure(url, **flags):
    settings = load(None, {"broker": url} | flags, need_topic=False)
    with pytest.raises(LinkError) as caught:
        async with negotiation.connect(settings, Session("gw", True, "status"), None):
            pass
    assert str(caught.value).startswith("cannot connect to ")
    return str(caught.value)


async def server_that_says(greeting, **options):
    async def greet(reader, writer):
        await reader.read(1)
        writer.write(greeting)
        await reader.read()
        writer.close()

    server = await asyncio.start_server(greet, "127.0.0.1", 0, **options)
    return server, f"127.0.0.1:{server.sockets[0].getsockname()[1]}"


@pytest.mark.parametrize("answer", [OLD_REFUSAL, 0x84, 0x82, HANG_UP, IGNORE], ids=repr)
async def test_3_1_1_is_tried_and_mqtt_5_again_at_the_next_connection(scripted, inline, answer):
    scripted.on_connect = lambda connect: answer if connect.v5 else 0
    daemon = await inline().online()
    assert "(MQTT 3.1.1)" in daemon.log
    scripted.on_connect = lambda _: 0
    scripted.hang_up()
    await daemon.expect_log("(MQTT 5)")


@pytest.mark.parametrize("fault", [HANG_UP, IGNORE, 0x80, 0x87, 0x88])
@pytest.mark.parametrize("times", [1, 2])
async def test_a_passing_fault_leaves_no_lesser_terms(scripted, inline, fault, times):
    scripted.on_connect = lambda _: fault if len(scripted.connects) <= times else 0
    await inline().online()
    [connect] = scripted.accepted
    assert connect.v5 and connect.will_retain and connect.will_qos == 1
    assert all(other.clean and not other.will for other in scripted.connects if not other.v5)


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
@pytest.mark.parametrize(
    ("setting", "warning"),
    [("retain_available false", "does not retain"), ("max_qos 0", "only QoS 0")],
)
async def test_a_broker_that_grants_less(
    idle_mosquitto, connect, inline, protocol, setting, warning
):
    broker = idle_mosquitto.start(setting)
    client, daemon = connect(broker, "repaired/#"), inline(broker.url, protocol=protocol)
    await daemon.online()
    sent = client.publish_all("s/1", [b"%d!" % n for n in range(300)], qos=0)
    await daemon.until(lambda: client.on("repaired/s/1") == sent)
    await daemon.until(lambda: daemon.pipeline.totals()["forwarded"] == 300)
    assert daemon.log.count(warning) == 1


@pytest.mark.parametrize(("protocol", "refusal"), [("5", 0x83), ("5", 0x87), ("3.1.1", HANG_UP)])
async def test_a_broker_that_takes_no_will(scripted, inline, protocol, refusal):
    scripted.on_connect = lambda connect: refusal if connect.will else 0
    daemon = await inline(protocol=protocol).online()
    scripted.deliver("s/1", b"x", retain=True)
    await daemon.until(lambda: "repaired/s/1" in scripted.retained)
    assert "a crash will not be announced" in daemon.log


@pytest.mark.parametrize(("granted_s", "warned"), [(3600, True), (0, True), (10**7, False)])
async def test_a_shortened_session_is_warned_of(scripted, inline, granted_s, warned):
    scripted.connack_properties = b"\x11" + granted_s.to_bytes(4)
    daemon = await inline().online()
    assert ("keeps our session for" in daemon.log) == warned


@pytest.mark.parametrize(
    ("protocol", "answer", "words"),
    [
        ("5", 0x85, "choose a client_id"),
        ("3.1.1", 2, "choose a client_id"),
        ("3.1.1", 3, "server unavailable"),
        ("3.1.1", 4, "check username and password"),
        ("3.1.1", 1, "set protocol"),
        ("5", OLD_REFUSAL, "set protocol"),
        ("auto", 0x8A, "ban"),
        ("auto", 0x97, "quota"),
        ("auto", 0x9F, "connection rate exceeded"),
        ("auto", 0xF0, "reason code 240"),
        ("auto", packet(0x20, b"\0\x9d\7\x1c" + text("b:83")), "server moved: 'b:83'"),
        ("auto", packet(0x20, b"\0\x80\x08\x1f" + text("why\n?")), r"'why\n?'"),
        ("auto", packet(0x20, b"\0\0\5\xff"), "broke the protocol"),
        ("auto", HANG_UP, "hung up without answering MQTT"),
        ("auto", IGNORE, "did not answer MQTT"),
    ],
    ids=repr,
)
async def test_a_refusal_is_named(scripted, protocol, answer, words):
    scripted.on_connect = lambda _: answer
    said = await failure(scripted.url, protocol=protocol)
    assert words in said
    assert "is running" not in said and "same client id" not in said
    assert len(scripted.connects) <= 2


@pytest.mark.parametrize(
    ("scheme", "greeting", "words"),
    [
        ("mqtt", b"HTTP/1.1 400 Bad Request\r\n\r\n", "use ws://"),
        ("mqtt", b"\x15\x03\x03\0\2\2\x32", "use mqtts://"),
        ("mqtt", b"SSH-2.0\r\n", "b'SSH-2.0\\r\\n', which is not MQTT"),
        ("mqtts", b"HTTP/1.1 400 Bad Request\r\n\r\n", "did not answer in TLS"),
        ("ws", b"HTTP/1.1 404 Not Found\r\nContent-Length: 0\r\n\r\n", "HTTP 404; check the URL's"),
        ("ws", b"HTTP/1.1 502 Bad Gateway\r\nContent-Length: 0\r\n\r\n", "the broker behind"),
        ("ws", b"", "did not answer the websocket handshake"),
    ],
)
async def test_another_protocol_on_the_port_is_named(scheme, greeting, words):
    server, address = await server_that_says(greeting)
    assert words in await failure(f"{scheme}://{address}")
    server.close()


async def test_only_a_closed_port_asks_whether_the_broker_runs():
    assert "that the broker is running" in await failure(f"mqtt://127.0.0.1:{free_port()}")


async def test_an_expired_certificate_is_named(tmp_path):
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    expired = authority.issue_cert("127.0.0.1", not_after=datetime.datetime(2001, 1, 1))
    expired.configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    server, address = await server_that_says(b"", ssl=context)
    said = await failure(f"mqtts://{address}", ca_file=str(tmp_path / "ca.pem"))
    assert "has expired); renew it" in said
    server.close()


async def test_the_client_id_is_blamed_only_on_evidence(scripted, inline):
    daemon = await inline().online()

    async def lose_connection(farewell=b""):
        count = len(scripted.accepted)
        await daemon.until(lambda: len(scripted.taken) == 2 * count)  # its two notices
        scripted.write(farewell)
        scripted.hang_up()
        await daemon.until(lambda: len(scripted.accepted) > count)

    await lose_connection(packet(0xE0, b"\x8b"))
    await lose_connection()
    assert "shutting down" in daemon.log and "client id" not in daemon.log
    await lose_connection(packet(0xE0, b"\x8e"))
    assert "another client has the same client id" in daemon.log


async def test_two_daemons_with_one_client_id_say_so(mosquitto, inline):
    daemon = await inline(mosquitto.url, protocol="3.1.1").online()
    settings = load(None, {"broker": mosquitto.url}, need_topic=False)
    for _ in range(20):
        await asyncio.sleep(0.1)
        async with negotiation.connect(settings, Session("gw"), None) as rival:
            await rival.ended()
        if "another client may have the same client id, 'gw'" in daemon.log:
            return
    pytest.fail(daemon.log)


async def test_websocket_pings_and_fragments(scripted, inline):
    async def front(websocket):
        reader, writer = await asyncio.open_connection("127.0.0.1", scripted.port)

        async def downward():
            while data := await reader.read(2**16):
                await websocket.send([data[:1], data[1:]])
                pongs.append(await (await websocket.ping(b"are you there")))

        task = asyncio.create_task(downward())
        async for data in websocket:
            writer.write(data)
        task.cancel()
        writer.close()

    pongs = []
    async with serve(front, "127.0.0.1", 0, subprotocols=["mqtt"]) as server:
        daemon = await inline(f"ws://127.0.0.1:{server.sockets[0].getsockname()[1]}").online()
        scripted.deliver("s/1", *(sent := [bytes([n]) * 70_000 for n in range(9)]))
        await daemon.until(lambda: scripted.on("repaired/s/1") == sent)
        await daemon.stop()
    assert pongs and len(scripted.connects) == 1
