"""Each folder under cases/ is what a device sent, and what must come out.

input.txt     a message a line: arrival in seconds, then its payload. `retained` before the
              payload marks a stored message; `wall +N` steps the gateway's clock. Escapes apply.
expected.txt  an output a line: its time, its kind and its payload. * stands for a number or a
              name that depends on the engine.
stream.toml   stream settings, where the case needs any.
"""

import re
from pathlib import Path

import pytest

from streamfill.settings.load import load
from tests.support.bench import Bench

CASES = sorted((Path(__file__).parent / "cases").iterdir())


def run(folder, **options):
    config = folder / "stream.toml"
    stream = load(config, {}).streams[0] if config.exists() else None
    bench = Bench(stream, **options)
    for line in (folder / "input.txt").read_text().splitlines():
        if line.startswith("wall "):
            bench.wall_step += float(line[5:])
        elif not line.startswith("#"):
            at, _, text = line.partition(" ")
            stored = text.startswith("retained ")
            payload = text.removeprefix("retained ").encode().decode("unicode_escape")
            bench.send(payload.encode("latin-1"), float(at), retain=stored, stored=stored)
    bench.wait(3600)
    # Events have a topic of their own, so their place among the rest of one instant is free.
    outputs = zip(bench.times, bench.outputs, strict=True)
    return [
        f"{at:g} {output.kind.value.split()[-1]}{' retained' * output.retain} "
        f"{output.payload.decode('latin-1').encode('unicode_escape').decode()}".rstrip()
        for at, output in sorted(outputs, key=lambda out: (out[0], "event" in out[1].kind.value))
    ]


@pytest.mark.parametrize("folder", CASES, ids=lambda folder: folder.name)
def test_case(folder):
    found = run(folder)
    expected = (folder / "expected.txt").read_text().splitlines()
    patterns = [re.escape(line).replace(r"\*", r"[-\w.]+") for line in expected]
    shown = [
        line if not re.fullmatch(pattern, line) else wanted
        for line, pattern, wanted in zip(found, patterns, expected, strict=False)
    ]
    assert shown + found[len(expected) :] == expected
    assert run(folder, reload_state=True) == found
