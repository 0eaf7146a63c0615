"""An hour's step counts as summer time only on a day on which clocks do change that way."""

import pytest

from streamfill.formats import summer_time, timestamps


@pytest.mark.parametrize(
    ("day", "before", "after", "expected"),
    [
        ("2025-03-30", "01:50", "03:00", True),
        ("2025-03-09", "01:50", "03:00", True),
        ("2025-10-26", "02:50", "02:00", True),
        ("2025-10-26", "01:50", "03:00", False),
        ("2025-09-14", "01:50", "03:00", False),
    ],
)
def test_a_step_of_an_hour(monkeypatch, day, before, after, expected):
    monkeypatch.setattr(timestamps, "on_the_wall", lambda ns, _: ns)  # as on a host in UTC
    times = (timestamps.parse(f"{day} {time}", 1, "UTC").ns for time in (before, after))
    assert summer_time.is_a_step(*times, 600 * timestamps.SECOND) is expected
