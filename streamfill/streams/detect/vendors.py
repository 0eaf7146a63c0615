"""What is known of particular vendors' payloads. Patterns match whole dotted field names."""

from typing import NamedTuple


class Vendor(NamedTuple):
    name: str
    signs: tuple[str, ...]  # each of these matches some field
    key: str | None = None  # None leaves it to the general rules
    sequence: str | None = None
    omits_zero: bool = False  # the counter is left out when it is 0
    has_readings: bool = True


VENDORS = (
    Vendor(
        "The Things Stack",
        signs=(r"uplink_message\..*",),
        key=r"end_device_ids\.device_id",
        sequence="uplink_message.f_cnt",
        omits_zero=True,
    ),
    Vendor(
        "rtl_433",
        signs=("time", "model", "id|channel"),
        key="model|subtype|id|channel",
        # Its `sequence_num` and `counter` number the repeats of one reading, or are readings.
        sequence="none",
    ),
    Vendor(
        "Telegraf",
        signs=("name", r"fields\..*", "timestamp"),
        key=r"name|tags\..*",
    ),
    Vendor(
        "Shelly Gen2",  # notifications of what changed, not samples
        signs=("src", "method", r"params\..*"),
        key="",
        sequence="none",
        has_readings=False,
    ),
)
