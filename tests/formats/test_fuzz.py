"""Any bytes give readings or a clean refusal, and an edit changes only what it names."""

import json
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamfill.formats import jsontext, registry, timestamps
from streamfill.formats.base import Edit, Mark, Unreadable

SAMPLES = [
    b' {"seq": 7, "imu": {"x": 0.120, "y": -1e-3}, "s": "a\\"\\u00e9}",'
    b' "l": [1, [2], {"a": nan}]}\n',
    b'[{"ts":1790000000000,"values":{"temp":21.4}},{"ts":1790000001000,"values":{"temp":NaN}}]',
    b'[{"bn":"p:","bt":1790000000,"bv":1.5,"n":"t","v":11.3,"s":4},{"n":"t","t":10,"v":11.4}]',
    b'# note\nair\\ x,room=a\\,b temp=21.4,n=7i,u=1u,s="a \\"b\\", c=1",ok=T'
    b" 1790000000000000000\nm v=1\r\n",
    b" -21.40e1\n",
]
TOKENS = [
    *(bytes([c]) for c in b'{}[]",:\\ \n=.-+e0i#\xff\0'),
    b"nan",
    b"null",
    b"1e999",
    b"9" * 30,
]


def mutations(sample, count):
    random = Random(sample)
    for _ in range(count):
        data = sample
        for _ in range(random.randrange(4)):
            at, source = random.randrange(len(data) + 1), random.randrange(len(sample))
            piece = random.choice([b"", random.choice(TOKENS), sample[source : source + 9]])
            data = data[:at] + piece + data[at + random.randrange(3) :]
        yield data


def check(payload):
    try:
        format, readings = registry.decode(payload)
    except Unreadable:
        return False
    assert format.patch(payload, {}) == payload
    for index, reading in enumerate(readings if format.carries_mark else ()):
        numbers = [n for n, v in reading.values.items() if type(v) in (int, float) and n != "_time"]
        for name in numbers[:1]:
            edit = Edit({name: "5"}, Mark({name: 0.5}, "linear"))
            wanted = {**reading.values, name: 5}
            for result, at in (
                (format.patch(payload, {index: edit}), index),
                (format.rebuild(payload, index, edit), 0),
            ):
                with pytest.raises(Unreadable, match="already_marked"):
                    format.decode(result)
                found = format.decode(result.replace(b"streamfill", b"mark"))[at]
                assert found.key == reading.key
                assert {n: found.values[n] for n in wanted} == wanted
    return True


@pytest.mark.parametrize("sample", SAMPLES, ids=["json", "array", "senml", "influx", "number"])
def test_mutated_payloads(sample):
    accepted = sum(check(payload) for payload in mutations(sample, 3000))
    assert 500 < accepted < 3000


def test_random_bytes_are_mostly_refused():
    random = Random(0)
    assert sum(check(random.randbytes(random.randrange(12))) for _ in range(5000)) < 250


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=3)
    ),
)


@settings(max_examples=300)
@given(JSON, st.sampled_from([None, 0, 2, "\t"]), st.booleans())
def test_any_json_is_rendered_as_it_was(document, indent, ascii_only):
    text = json.dumps(document, indent=indent, ensure_ascii=ascii_only)
    assert jsontext.parse(text.encode()).render() == text


@settings(max_examples=300)
@given(st.datetimes(), st.sampled_from(["", "Z", "+05:30", "-0800", " UTC"]), st.sampled_from("T "))
def test_a_timestamp_is_spelled_back_as_it_was(moment, zone, separator):
    text = moment.replace(year=1971 + moment.year % 100, day=1).isoformat(separator) + zone
    stamp = timestamps.parse(text, timestamps.SECOND, "Asia/Tokyo")
    spelled = timestamps.spell(stamp.ns, text, timestamps.SECOND, "Asia/Tokyo", stamp.resolution_ns)
    assert spelled == text


@pytest.mark.parametrize("text", ["2026-13-01T00:00:00", "0000-01-01", "9999-12-31 23:59", "1e999"])
def test_an_impossible_timestamp_is_none(text):
    assert timestamps.parse(text, timestamps.SECOND, "UTC") is None
