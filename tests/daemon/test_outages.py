"""An outage filled from other topics by the real daemon, which is killed in the middle of it."""

import json

from tests.support.fleets import over_linear, rooms

ROWS, FIRST, LENGTH = 1300, 1000, 250


def test_neighbours_fill_an_outage_through_a_crash(mosquitto, connect, launch):
    client = connect(mosquitto, "repaired/#")
    daemon = launch(mosquitto.url, "--topic", "rooms/#", "--max-gap", "6h")
    truth = rooms(ROWS, count=3).round(2)
    for row, values in enumerate(truth):
        if row == FIRST + 100:
            client.expect("repaired/rooms/2", row)
            daemon.kill()
            daemon.start()
        for room, value in enumerate(values):
            if room or not FIRST <= row < FIRST + LENGTH:
                reading = {"ts": 1790000000 + 60 * row, "temp": value}
                client.publish(f"rooms/{room}", reading, wait=room == 2 and row % 50 == 0)
    readings = map(json.loads, client.expect("repaired/rooms/0", ROWS))
    estimates = [reading for reading in readings if "streamfill" in reading]
    assert {each["streamfill"]["method"] for each in estimates} == {"neighbours"}
    assert over_linear([each["temp"] for each in estimates], truth[:, 0], FIRST, LENGTH) < 0.2
    daemon.assert_balanced()
