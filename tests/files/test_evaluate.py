import re
import tomllib

import numpy as np
import pytest

from streamfill.engine.options import ALL_METHODS, METHODS
from streamfill.errors import StreamfillError
from streamfill.files.evaluation import hiding, spectrum
from streamfill.streams.detect.masks import runs
from tests.files.logs import invoke, repair, text
from tests.support.fleets import rooms

ROWS = 2000
MARKUP = "<img src=x onerror=alert(1)>&amp;</text>"
_RANDOM = np.random.default_rng(5)
TONE = np.sin(np.arange(ROWS) * 0.9) + _RANDOM.normal(0, 0.001, ROWS)
WALK = np.cumsum(_RANDOM.normal(0, 1, ROWS))
LOST = _RANDOM.random(ROWS) < 0.03


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    rows = (f"{10 * n},{TONE[n]:.5f},{WALK[n]:.3f},7" for n in range(ROWS) if not LOST[n])
    path = tmp_path_factory.mktemp("evaluate") / "<b>.csv"
    path.write_text(text(f"time,tone,{MARKUP},flat", *rows))
    return path


@pytest.fixture(scope="module")
def printed(log):
    return invoke("evaluate", log, "--report", log.with_suffix(".html")).stdout


def ranking(printed, column):
    section = printed.split(f"\n{column}: ")[1].split("\n\n")[0]
    rows = (line.split() for line in section.splitlines())
    return {cells[0]: cells[1:] for cells in rows if cells[0] in ALL_METHODS}


def test_methods_are_ranked_by_how_they_really_do(printed):
    tone, walk = ranking(printed, "tone"), ranking(printed, MARKUP)
    ratios = [float(cells[0]) for cells in tone.values()]
    assert (set(tone), ratios) == ({*METHODS, "neighbours"}, sorted(ratios))
    assert float(tone["auto"][0]) < 0.5
    assert all(float(cells[0]) > 0.9 for cells in walk.values())  # nothing beats a line on it
    assert 88 <= int(walk["auto"][-1].rstrip("%")) <= 99
    assert re.search(r"singles +bursts +own gaps", printed)
    assert "flat was left out: it never changes" in printed


def test_it_ends_with_settings_that_the_program_takes(printed, log, tmp_path):
    *lines, flags = printed.split("Advised settings\n")[1].splitlines()
    assert {"method", "lookahead", "max_gap"} <= tomllib.loads("\n".join(lines)).keys()
    assert len(repair(tmp_path, log.read_bytes(), *flags.split()[2:]).table) == ROWS


def test_it_says_when_neighbours_would_fill_the_outages(tmp_path):
    truth = rooms(1500, count=2)
    rows = (f"{60 * n},{'' if 900 <= n < 980 else a},{b}" for n, (a, b) in enumerate(truth))
    (path := tmp_path / "rooms.csv").write_text(text("time,hall,office", *rows))
    flags = "evaluate", path, "--pattern", "bursts"
    printed = " ".join((raw := invoke(*flags).stdout).split())
    assert float(ranking(raw, "hall")["neighbours"][0]) < 0.5
    assert "A max_gap of 80 would fill them well" in printed and "max_gap = 80" in printed
    alone = " ".join(invoke(*flags, "--neighbours", "none").stdout.split())
    assert "too much to advise" in alone and "max_gap = 16" not in printed


def test_earlier_estimates_are_not_taken_for_the_truth(printed, log, tmp_path):
    (again := tmp_path / "again.csv").write_bytes(repair(tmp_path, log.read_bytes()).content)
    only_tone = invoke("evaluate", again, "--column", "tone").stdout
    assert ranking(only_tone, "tone").items() <= ranking(printed, "tone").items()
    assert MARKUP not in only_tone


def test_it_says_when_only_one_device_has_more_rows_than_are_used(tmp_path):
    rows = (f"{n},{d},{WALK[n]:.3f}" for n in range(300) for d in "ab" if d == "a" or n < 150)
    (path := tmp_path / "two.csv").write_text(text("seq,device,v", *rows))
    printed = invoke("evaluate", path, "--rows", 250, "--pattern", "singles").stdout
    assert "only the first 250 rows were used" in printed


@pytest.mark.parametrize(
    ("rows", "flags", "cause"), [(50, (), "needs 100"), (200, ("--pattern", "own"), "ten gaps")]
)
def test_a_file_that_cannot_be_tested_is_refused(tmp_path, rows, flags, cause):
    (path := tmp_path / "short.csv").write_text(text("v", *WALK[:rows]))
    with pytest.raises(StreamfillError, match=cause):
        invoke("evaluate", path, *flags)


@pytest.mark.parametrize(
    ("pattern", "lengths"), [("singles", {1}), ("bursts", set(range(2, 9))), ("own", {11})]
)
def test_hidden_runs_are_real_samples_between_real_samples(pattern, lengths):
    samples = np.where(np.arange(ROWS) % 100 < 11, np.nan, TONE)
    hidden = hiding.hide(samples, pattern, 16, seed=0)
    gaps = runs(hidden)
    assert {end - start for start, end in gaps} == lengths
    assert not any(np.isnan(samples[start - 1 : end + 1]).any() for start, end in gaps)


def test_the_energy_in_the_band_is_that_of_known_signals():
    noise = spectrum.measure(1000 + np.random.default_rng(0).normal(size=20000))
    assert [noise.share_in_top(n) for n in (2, 15)] == pytest.approx([1 / 2, 1 / 15], rel=0.1)
    steps = np.arange(4000)
    tones = spectrum.measure(3 * np.sin(0.3 * steps) + np.sin(2.0 * steps))
    assert [tones.share_in_top(n) for n in (2, 4)] == pytest.approx([0.1, 0], abs=1e-3)


@pytest.mark.usefixtures("printed")
@pytest.mark.parametrize(("width", "scheme"), [(1200, "light"), (360, "dark")])
def test_the_report_in_a_browser(browser, log, width, scheme):
    page = browser.new_page(viewport={"width": width, "height": 800}, color_scheme=scheme)
    complaints, requests = [], []
    page.on("console", lambda message: complaints.append(message.text))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(log.with_suffix(".html").as_uri())
    assert (complaints, len(requests)) == ([], 1)
    assert page.inner_text("h1") == "<b>.csv"
    assert page.inner_text("#column-1 h2") == MARKUP
    assert page.locator("img, script, b").count() == 0
    assert page.locator("#column-0 svg[role=img]").count() == 5
    assert page.evaluate("document.documentElement.scrollWidth") == width
    red = int(
        re.search(r"\d+", page.evaluate("getComputedStyle(document.body).backgroundColor"))[0]
    )
    assert (red < 64) == (scheme == "dark")
    page.evaluate("document.body.setAttribute('style', 'display: none')")
    assert page.is_visible("h1")  # the policy lets no other style in


@pytest.mark.parametrize(
    ("name", "sign"), [("k.png", b"\x89PNG"), ("k.SVG", b"<svg"), ("k.html", b"data:image/svg")]
)
def test_a_kernel_is_plotted(tmp_path, name, sign):
    result = invoke("kernel", "--missing", "0,3", "--corrected", "--plot", tmp_path / name)
    assert "noise gain" in result.stdout
    assert sign in (tmp_path / name).read_bytes()


def test_an_unknown_kind_of_picture_is_a_usage_error(tmp_path):
    result = invoke("kernel", "--plot", tmp_path / "k.doc")
    assert (result.exit_code, ".png" in result.stderr) == (2, True)
