"""Any bytes give a repair or a clean refusal, and writing what was read changes nothing."""

from contextlib import suppress
from datetime import datetime
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamfill.errors import StreamfillError
from streamfill.files.columnar import numbers
from streamfill.files.tables.columns import ODD, Column
from streamfill.files.tables.dialect import BLANKS, STAMPED_BLANKS, Dialect, bare
from streamfill.formats import dates
from streamfill.formats.numerals import Numerals
from tests.files.logs import repair
from tests.files.test_rows import OBJECTS
from tests.files.test_spellings import VARIANTS

DIALECTS = st.sampled_from([",", ";", "\t", "|", " ", "^", BLANKS, STAMPED_BLANKS]).map(Dialect)
SCRAPS = [*b'",;\t \n\r.-:#0919e{}[]\0\xff\xc3', *b"\x1f"]


@given(DIALECTS, st.text('",; \t|^a1-:\n'))
def test_cells_join_to_the_text_they_were_cut_from(dialect, text):
    assert dialect.join(dialect.split(text)) == text


@given(DIALECTS, st.lists(st.text('",; |a1', min_size=1).map("a{}a".format), min_size=1))
def test_written_cells_read_back(dialect, texts):
    assert [*map(bare, dialect.split(dialect.join(map(dialect.cell, texts))))] == texts


@given(DIALECTS, st.text('",a\n\r'), st.integers(1, 3))
def test_records_hold_every_character(dialect, text, width):
    records = dialect.records(text.splitlines(keepends=True), width)
    assert "".join(row + ending for _, row, ending in records) == text


@given(st.floats(allow_nan=False, allow_infinity=False), st.sampled_from(".,"))
def test_a_spelled_number_reads_back(number, decimal):
    numerals = Numerals.of([f"1{decimal}50 V"], decimal, settled=True)
    assert numerals.read(numerals.spell(repr(number))) == number


@given(
    st.datetimes(datetime(1970, 1, 1), datetime(2069, 1, 1)).map(
        lambda x: x.replace(microsecond=0)
    ),
    st.sampled_from(
        ["%d/%m/%y %H:%M:%S", "%B %d, %Y %I:%M:%S %p", "%Y%m%dT%H%M%S", "%a, %d %b %Y %H:%M:%S"]
    ),
)
def test_dates_are_read_and_spelled_as_strftime_does(moment, pattern):
    like = datetime(2026, 1, 2, 3, 4, 5).strftime(pattern)
    spelling = dates.Dates([like], "dmy")
    assert spelling.read(moment.strftime(pattern)) == moment.isoformat()
    assert spelling.spell(moment.isoformat(), like) == moment.strftime(pattern)


def mangled(random):
    content = random.choice([*VARIANTS.values(), *[OBJECTS * 3] * 6])
    content = bytearray(content if isinstance(content, bytes) else content.encode())
    del content[random.choice([40, 200, 700]) :]
    for _ in range(random.choice([1, 4, 30])):
        at = random.randrange(len(content) + 1)
        content[at : at + random.randrange(4)] = random.choices(SCRAPS, k=random.randrange(4))
    return bytes(content)


@pytest.mark.parametrize("seed", range(4))
def test_mangled_files_are_repaired_or_refused(tmp_path, seed):
    random, repaired = Random(seed), 0
    for _ in range(100):
        content, to = mangled(random), random.choice(["csv", "jsonl"])
        with suppress(StreamfillError):
            repair(tmp_path, content, "--to", to, "--stderr")
            repaired += 1
    assert repaired > 50


CELLS = st.from_regex(r" ?-?[0-9]{0,18}([.,][0-9]{0,40})?", fullmatch=True) | st.sampled_from(
    ["", "0", "-0", "-0.0", "20.0", "20,0", "1e3", "null", "1\n2", "1 2", "9007199254740993"]
)


@settings(max_examples=500)
@given(st.lists(CELLS, min_size=1, max_size=4), st.sampled_from(".,"))
def test_a_column_read_at_once_has_what_each_cell_has(texts, decimal):
    column = Column("level", 0, Numerals(decimal, settled=True))
    cells, is_integer, is_odd = numbers.read(column, texts)
    for at, value in enumerate(column.read([text]) for text in texts):
        assert is_odd[at] == (value is ODD or (type(value) is int and abs(value) >= 2**53))
        if not is_odd[at]:
            assert repr(float(cells.numbers[at])) == repr(float("nan" if value is None else value))
            assert is_integer[at] == (type(value) is int)
