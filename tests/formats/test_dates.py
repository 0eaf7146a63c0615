"""A payload may spell its dates as a table does, but is given no benefit of the doubt."""

import json
import math
from datetime import UTC, datetime, timedelta

import pytest

from streamfill.formats import timestamps
from streamfill.formats.timestamps import SECOND
from streamfill.relay.messages import Kind
from streamfill.settings.model import StreamSettings
from tests.support.bench import Bench

START = datetime(2026, 5, 24, 23, 55)
PATTERNS = [
    "%d.%m.%Y %H:%M:%S",
    "%d/%m/%Y %H:%M:%S",
    "%d-%m-%Y, %H:%M:%S",
    "%m/%d/%Y %I:%M:%S %p",
    "%Y/%m/%d %H:%M:%S",
    "%d %b %Y %H:%M:%S",
    "%a, %d %b %Y %H:%M:%S GMT",
    "%a %b %d %H:%M:%S %Y",
    "%d/%b/%Y:%H:%M:%S +0000",
    "%Y%m%dT%H%M%SZ",
]


def ns(*parts):
    return int(datetime(*parts, tzinfo=UTC).timestamp()) * SECOND


def reading(at, step, pattern):
    return {"time": at.strftime(pattern), "temp": round(20 + math.sin(step / 9), 2)}


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("14.05.2026 10:00:00", ns(2026, 5, 14, 8)),
        ("1.6.2026 10:00", ns(2026, 6, 1, 8)),
        ("14 May 2026 10:00", ns(2026, 5, 14, 8)),
        ("2026/5/4 10:00:00.25", ns(2026, 5, 4, 8) + SECOND // 4),
        ("25/05/2026", ns(2026, 5, 25)),
        ("5/25/2026 9:00 PM", ns(2026, 5, 25, 19)),
        ("September 3, 2026 10:00 UTC", ns(2026, 9, 3, 10)),
        ("Thu, 14 May 2026 10:00:00 -0500", ns(2026, 5, 14, 15)),
    ],
)
def test_a_date_is_read_and_spelled_back(text, wanted):
    stamp = timestamps.parse(text, SECOND, "Europe/Berlin")
    assert timestamps.is_date(text)
    assert stamp.ns == wanted
    assert timestamps.spell(wanted, text, SECOND, "Europe/Berlin", stamp.resolution_ns) == text


@pytest.mark.parametrize(
    "text",
    [
        *("01/02/2026 10:00:00", "05/05/2026 10:00", "3-4-2026", "05.14.2026 10:00"),  # the order
        *("14.05.26 10:00:00", "14-May-26", "26/05/14"),  # the year
        *("10:00:00", "9:00 PM", "20:26"),
        *("2026.5.1", "1.2.2026", "2024.10.3", "192.168.1.20"),
        *("20260514-1030", "2026-05-14-0012", "2026-05-14_10-00-00", "14MAY2026", "1-MARK-2026"),
        *("31.04.2026 10:00", "14.05.2026 25:00"),
    ],
)
def test_what_is_in_doubt_is_no_timestamp(text):
    assert not timestamps.is_date(text)
    assert timestamps.parse(text, SECOND, "UTC") is None


def test_a_fraction_that_the_neighbour_lacks_is_not_cut_off():
    at, like = ns(2026, 5, 14, 10) + SECOND // 2, "14.05.2026 10:00:00"
    assert timestamps.spell(at, like, SECOND, "UTC", SECOND // 10) == f"{like}.5"


@pytest.mark.parametrize("pattern", PATTERNS)
def test_a_lost_message_is_dated_as_its_neighbours_are(pattern):
    bench, lost = Bench(StreamSettings(timezone="UTC")), 30  # at midnight
    sent = [reading(START + timedelta(seconds=10 * n), n, pattern) for n in range(60)]
    for step, message in enumerate(sent):
        if step != lost:
            bench.send(message, at=10 * step)
    bench.flush()
    assert [message["time"] for message in bench.objects()] == [each["time"] for each in sent]
    assert len(bench.estimates()) == 1


@pytest.mark.parametrize("declared", [False, True])
@pytest.mark.parametrize("hours", [6, 24, 72, 96, 168])
@pytest.mark.parametrize("pattern", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"])
def test_nothing_is_invented_for_the_days_whose_order_is_in_doubt(pattern, hours, declared):
    period_s = 3600.0 * hours
    bench = Bench(StreamSettings(timezone="UTC", period=period_s if declared else None))
    sent = [reading(START + timedelta(hours=hours * n), n, pattern) for n in range(200)]
    for step, message in enumerate(sent):
        bench.send(message, at=period_s * step)
    bench.flush()
    assert bench.estimates() == []
    assert bench.payloads(Kind.REAL) == [json.dumps(message).encode() for message in sent]
