from itertools import product

import pytest
from hypothesis import given
from hypothesis import strategies as st
from paho.mqtt.client import topic_matches_sub

from streamfill.errors import ConfigError
from streamfill.settings import filters
from streamfill.settings.load import load

STREAM = '[[stream]]\ntopic = "a/#"\n'


@pytest.fixture
def read(tmp_path):
    def read(text, **flags):
        (tmp_path / "c.toml").write_text(text)
        return load(tmp_path / "c.toml", flags)

    return read


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "topic: is required"),
        ("brokr = 1", "brokr: unknown setting; did you mean broker"),
        ('broker = "http://x"', "broker: expected mqtt://"),
        ('broker = "mqtt://x:99999"', "broker: expected mqtt://"),
        ('password = "x"', "password: .*STREAMFILL_PASSWORD"),
        ("max_streams = 0", "max_streams: expected a whole number"),
        ('http = "nowhere"', "http: expected HOST:PORT"),
        ('client_id = "a/b"', "client_id: "),
        ('output_prefix = "a/#"', "output_prefix: "),
        (f'ca_file = "x"\n{STREAM}', "ca_file: needs an mqtts://"),
        ("period = 1", r"period: .*\[\[stream\]\]"),
        ("[stream]\ntopic = 'a'", r"stream: .*\[\[stream\]\]"),
        ("[[stream]]\nperiod = 1", r"stream\[0\].topic: is required"),
        ('[[stream]]\ntopic = "a/#/b"', r"stream\[0\].topic: "),
        ('[[stream]]\ntopic = "repaired/a"', "topic: .* own output"),
        (f'{STREAM}period = "fast"', r"stream\[0\].period: expected a duration"),
        (f"{STREAM}period = 0", "period: expected a duration above zero"),
        (f'{STREAM}max_gap = "6 hours"', 'or a duration such as "6h"'),
        (f"{STREAM}neighbours = true", "neighbours: expected auto, none, or a list"),
        (f'{STREAM}neighbours = ["a/#/b"]', "neighbours: expected an MQTT filter"),
        (f"{STREAM}max_gap = 10001", "max_gap: expected a whole number from 0 to 10000"),
        (f"{STREAM}lookahead = true", "lookahead: "),
        (f'{STREAM}timezone = "../x"', "timezone: "),
        (f'{STREAM}fields.v.kind = "x"', "fields.v.kind: expected one of"),
        (f"{STREAM}fields.v = {{min = 2, max = 1}}", "fields.v.min: "),
        ("= =", "not valid TOML"),
    ],
)
def test_a_bad_setting_is_named(read, text, message):
    with pytest.raises(ConfigError, match=message):
        read(text)


def test_a_flag_beats_a_variable_which_beats_the_file(read, monkeypatch):
    monkeypatch.setenv("STREAMFILL_MAX_GAP", "2")
    monkeypatch.setenv("STREAMFILL_LOOKAHEAD", "2")
    text = f'{STREAM}max_gap = 1\nlookahead = 1\nperiod = "5min"'
    stream = read(text, max_gap="3").stream_for("a/b")
    assert (stream.max_gap, stream.lookahead, stream.period, stream.max_delay) == (3, 2, 300, 2)


def test_the_first_matching_table_applies(read):
    settings = read(f'[[stream]]\ntopic = "a/b"\nmax_gap = 1\n{STREAM}max_gap = 2', topic=["#"])
    assert [settings.stream_for(topic).max_gap for topic in ("a/b", "a", "b")] == [1, 2, 16]
    assert settings.topics == ("#",)


def test_nested_field_names_may_be_quoted_or_not_or_given_as_flags(read):
    text = f'{STREAM}fields."a.b".min = 1\nfields.c.d.max = 2'
    fields = read(text, field=["a.b.missing=8,9"]).streams[0].fields
    assert (fields["a.b"].min, fields["a.b"].missing, fields["c.d"].max) == (1, (8, 9), 2)


FILTERS = st.builds(
    lambda levels, last: "/".join([*levels, last]),
    st.lists(st.sampled_from(["a", "b", "+"]), max_size=2),
    st.sampled_from(["a", "b", "+", "#"]),
)


@given(st.lists(FILTERS, min_size=1, max_size=5))
def test_every_wanted_topic_has_exactly_one_subscription(patterns):
    subscriptions = filters.disjoint(patterns)
    for topic in ("/".join(t) for n in (1, 2, 3, 4) for t in product(["a", "b", "$c"], repeat=n)):
        wanted = any(topic_matches_sub(pattern, topic) for pattern in patterns)
        assert wanted == any(filters.matches(pattern, topic) for pattern in patterns)
        assert wanted <= sum(topic_matches_sub(own, topic) for own in subscriptions) <= 1


def test_exclude_comes_from_a_repeated_flag_a_variable_or_the_file(read, monkeypatch):
    text = f'exclude = ["a/b"]\n{STREAM}'
    assert read(text, exclude=()).exclude == ("a/b",)
    monkeypatch.setenv("STREAMFILL_EXCLUDE", "a/c, a/+/d")
    assert read(text).exclude == ("a/c", "a/+/d")
    assert read(text, exclude=("a/x,y", "a/z")).exclude == ("a/x,y", "a/z")
    for wrong in (("a/#/b",), ("#",)):
        with pytest.raises(ConfigError, match="exclude: "):
            read(text, exclude=wrong)
