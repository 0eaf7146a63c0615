"""What is known of particular vendors' payloads. Patterns match whole dotted field names."""

from typing import NamedTuple


class Vendor(NamedTuple):
    name: str
    signs: tuple[str, ...]  # each of these matches some field
    key: str | None = None  # None leaves it to the general rules
    sequence: str | None = None
    omits_zero: bool = False  # the counter is left out when it is 0
    carried: str = ".*"  # the rest belongs to one transmission, and no rebuilt message has it


VENDORS = (
    Vendor(
        "The Things Stack",
        signs=(r"uplink_message\..*",),
        key=r"end_device_ids\.device_id",
        sequence="uplink_message.f_cnt",
        omits_zero=True,
        carried=r"end_device_ids\..*|uplink_message\.(f_port|(decoded_payload|version_ids)\..*)",
    ),
    Vendor(
        "ChirpStack",
        signs=("fCnt", r"data|deduplicationId|object\..*"),
        key=r"deviceInfo\.devEui|devEUI",
        sequence="fCnt",
        carried=r"(object|deviceInfo|tags)\..*|application(ID|Name)|dev(iceName|EUI|Addr)|fPort",
    ),
    Vendor(
        "rtl_433",
        signs=("time", "model", "id|channel"),
        key="model|subtype|id|channel",
        # Its `sequence_num` and `counter` number the repeats of one reading, or are readings.
        sequence="none",
        carried=r"(?!(rssi|snr|noise|freq[12]?|mod|sequence_num)$).*",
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
        carried="",
    ),
)
