"""A mixed home broker and a plant, simulated with the truth known. All of it is made up.

Each source is a generator of (time, payload, lost). Only measurements on a period count as
repairable; on every other topic, any estimate is an invention.
"""

import json
import math
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import count, takewhile
from random import Random

from tests.support.bench import WALL


@dataclass
class Source:
    topic: str
    sort: str  # measurements, events, commands, announcements, on change or pictures
    messages: list  # time, payload, and whether it is lost on the way
    retain: bool = False


def iso(at, zone="Z"):
    return datetime.fromtimestamp(WALL + at, UTC).strftime("%Y-%m-%dT%H:%M:%S") + zone


class Site:
    def __init__(self, seed, seconds):
        self.random, self.seconds, self.sources = Random(seed), seconds, []

    def add(self, topic, sort, times, make, loss=0.03, retain=False):
        messages, losing = [], False
        for n, at in enumerate(takewhile(lambda at: at < self.seconds, times)):
            losing = self.random.random() < (
                0.3 if losing and loss else loss
            )  # losses come in runs
            body = make(n, at)
            payload = body if isinstance(body, bytes) else json.dumps(body).encode()
            messages.append((at + self.random.uniform(0.01, 0.06), payload, losing))
        self.sources.append(Source(topic, sort, messages, retain))

    def every(self, period, jitter=0.0):
        phase = self.random.uniform(0, min(period, 20))
        return (phase + n * period + self.random.uniform(0, jitter) for n in count())

    def now_and_then(self, mean):
        at = 0.0
        while True:
            yield (at := at + 0.5 + self.random.expovariate(1 / mean))

    def in_spells(self, period, length, rest):
        """On a beat while it runs, with stops of a few beats that end on the beat too."""
        at = self.random.uniform(0, period)
        while True:
            for _ in range(self.random.randint(length // 2, length)):
                yield (at := at + period)
            at += period * self.random.randint(1, rest)

    def wave(self, level, swing, digits, period=86400):
        phase, random = self.random.uniform(0, math.tau), self.random
        noise = swing / 50
        return lambda at: round(
            level + swing * math.sin(phase + math.tau * at / period) + random.gauss(0, noise),
            digits,
        )


def home(seed=0, seconds=86400, rooms=6):
    site = Site(seed, seconds)
    for room in range(rooms):
        _room(site, f"room{room}")
    temp, rain, pick = site.wave(12, 6, 1), site.wave(3, 0, 1), site.random.choice
    site.add("rtl_433/roof/events", "measurements", site.every(48), lambda n, at: {
        "time": iso(at, "").replace("T", " "), "model": "WS-9", "id": 31, "temperature_C": temp(at),
        "rain_mm": rain(at), "wind_dir": pick(["N", "NNE", "NE"]), "rssi": -pick(range(60, 70)),
    })  # fmt: skip
    site.add("frigate/door/person/snapshot", "pictures", site.now_and_then(600), _picture, 0, True)
    site.add("printer/p1/request", "commands", site.now_and_then(900), lambda n, at: {
        "print": {"sequence_id": str(n), "command": pick(["pause", "move"]), "mm": pick(range(99))}
    }, 0.2)  # fmt: skip
    return site.sources


def _room(site, name):
    pick, temp, damp = site.random.choice, site.wave(21, 2, 1), site.wave(45, 8, 0)
    watts, co2 = site.wave(60, 50, 0, 7200), site.wave(700, 250, 0, 20000)
    radio = lambda: {"battery": 90, "linkquality": pick(range(60, 160))}  # noqa: E731
    site.add(f"tele/{name}/SENSOR", "measurements", site.every(60), lambda n, at: {
        "Time": iso(at, ""), "ENERGY": {"Total": round(7 + at / 6e4, 3), "Power": int(watts(at))}
    })  # fmt: skip
    site.add(f"tele/{name}_spare/SENSOR", "measurements", site.every(60), lambda n, at: {
        "Time": iso(at, ""), "ENERGY": {"Total": 1.5, "Power": 0, "Voltage": 0}
    })  # fmt: skip
    site.add(f"esphome/{name}/sensor/co2/state", "measurements", site.every(30, 0.5),
             lambda n, at: b"%d" % co2(at), retain=True)  # fmt: skip
    site.add(f"ble/{name}", "measurements", site.every(20, 0.3), lambda n, at: {
        "temperature": temp(at), "humidity": damp(at), "packetCounter": n % 256
    }, 0.2)  # fmt: skip
    site.add(f"zigbee2mqtt/{name} climate", "on change", site.now_and_then(400),
             lambda n, at: {"temperature": pick([temp(at)] * 9 + [None]), **radio()})  # fmt: skip
    site.add(f"zigbee2mqtt/{name} door", "events", site.now_and_then(900),
             lambda n, at: {"contact": n % 2 == 0, **radio()})  # fmt: skip
    site.add(f"zigbee2mqtt/{name} dial", "events", site.in_spells(0.25, 12, 40000), lambda n, at: {
        "action": "rotate", "action_angle": pick([n % 30 * 12, None]), **radio()
    })  # fmt: skip
    site.add(f"shellies/{name}/input_event/0", "events", site.now_and_then(1200),
             lambda n, at: {"event": pick("SL"), "event_cnt": n}, 0.1)  # fmt: skip
    site.add(f"zigbee2mqtt/{name} valve/set", "commands", site.in_spells(300, 40, 5),
             lambda n, at: {"external_temperature": temp(at)})  # fmt: skip
    site.add(f"cmnd/{name}/POWER", "commands", site.now_and_then(2000), lambda n, at: b"TOGGLE")
    site.add(f"nodes/{name}/heartbeat", "announcements", site.in_spells(60, 200, 9), lambda n, at: {
        "status": "online", "uptime": round(at), "rssi": -pick(range(50, 70)), "ts": int(WALL + at)
    })  # fmt: skip
    for sensor in ("temperature", "humidity", "co2", "power"):
        record = {"name": sensor, "stat_t": f"x/{name}", "uniq_id": name + sensor, "exp_aft": 600}
        site.add(f"homeassistant/sensor/{name}/{sensor}/config", "announcements",
                 site.in_spells(600, 20, 3), lambda n, at, own=record: own, 0.03, True)  # fmt: skip


def _picture(n, at):
    return b"\xff\xd8\xff\xe0" + bytes(30_000)


def plant(seed=0, seconds=86400, lines=3):
    site = Site(seed, seconds)
    for line in range(lines):
        _line(site, f"line{line}")
    return site.sources


def _line(site, name):
    pick, oven, flow = site.random.choice, site.wave(180, 9, 1, 3000), site.wave(12, 4, 2, 5000)
    level, ms = site.wave(1.5, 1, 2), lambda at: round(1000 * (WALL + at))
    site.add(f"kepware/{name}", "measurements", site.every(10), lambda n, at: {
        "timestamp": ms(at),
        "values": [{"id": f"{name}.Oven.{tag}", "v": of(at), "q": True, "t": ms(at)}
                   for tag, of in (("PV1", oven), ("PV2", flow))],
    })  # fmt: skip
    site.add(f"opcua/json/data/{name}", "measurements", site.every(10), lambda n, at: {
        "MessageId": f"m{n}", "PublisherId": name, "Messages": [{
            "DataSetWriterId": 1, "SequenceNumber": n,
            "Payload": {"Flow": {"Value": flow(at), "SourceTimestamp": iso(at)}},
        }],
    })  # fmt: skip
    site.add(f"telegraf/{name}", "measurements", site.every(10),
             lambda n, at: b"motor,at=a amps=%.2f %d000000" % (flow(at), ms(at)))  # fmt: skip
    uplink = lambda n, at, body: {  # noqa: E731
        "time": iso(at), "deviceInfo": {"devEui": name}, "fCnt": n, "data": f"A{n}", "object": body
    }  # fmt: skip
    site.add(f"application/1/device/{name}-tank/event/up", "measurements", site.every(300, 2),
             lambda n, at: uplink(n, at, {"level": level(at)}), 0.25)  # fmt: skip
    site.add(f"application/1/device/{name}-call/event/up", "events", site.now_and_then(1500),
             lambda n, at: uplink(n, at, {"call": True, "battery": 99 - n // 9}), 0.25)  # fmt: skip
    site.add(f"mes/{name}/made", "events", site.in_spells(12, 60, 6),
             lambda n, at: {"ts": ms(at), "article": "hinge", "quantity": 1}, 0)  # fmt: skip
    site.add(f"mes/{name}/weighed", "events", site.in_spells(12, 60, 6), lambda n, at: {
        "ts": ms(at), "piece": n, "grams": round(site.random.gauss(50, 1), 1)
    }, 0)  # fmt: skip
    site.add(f"scada/{name}/alarms", "events", site.now_and_then(700), lambda n, at: {
        "seq": n, "text": pick(["jam", "door", "hot"]), "severity": pick(range(1, 900))
    }, 0.1)  # fmt: skip
    site.add(f"scada/{name}/cmd/speed", "commands", site.in_spells(30, 50, 4),
             lambda n, at: {"seq": 2 * n, "value": flow(at)})  # fmt: skip
    site.add(f"agv/{name}/connection", "announcements", site.in_spells(15, 300, 9),
             lambda n, at: {"headerId": n, "timestamp": iso(at), "state": "ONLINE"})  # fmt: skip
