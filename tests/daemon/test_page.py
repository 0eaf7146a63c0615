"""The status page in headless Chromium."""

import json

import pytest

from tests.support.fleets import rooms
from tests.support.traffic import lossy_stream
from tests.support.waiting import until

expect = pytest.importorskip("playwright.sync_api").expect
expect.set_options(timeout=40_000)

MARKUP = '<img src=x onerror="document.title=1">&amp;'


@pytest.fixture
def visit(browser):
    pages, complaints = [], []

    def visit(daemon, **options):
        pages.append(page := browser.new_page(**options))
        page.on("pageerror", lambda error: complaints.append(error))
        page.on("console", lambda note: "Policy" in note.text and complaints.append(note.text))
        page.on("request", lambda r: r.url.startswith(daemon.http) or complaints.append(r.url))
        assert "default-src 'none'" in page.goto(daemon.http).headers["content-security-policy"]
        return page

    yield visit
    for page in pages:
        page.close()
    assert not complaints


def test_from_no_stream_to_a_plot_and_on_to_outages(mosquitto, connect, launch, visit):
    client, daemon = connect(mosquitto), launch(mosquitto.url, "--topic", "s/#")
    page = visit(daemon)
    expect(page.locator("#empty")).to_contain_text("listening to s/#")

    sent = [p for seq, p in lossy_stream(600, 0.1).items() if not 540 < seq < 560]
    client.publish_all(
        f"s/{MARKUP}", [p.replace(b'"v"', json.dumps(MARKUP).encode()) for p in sent]
    )
    client.publish("s/blob", b"\xff")
    expect(page.locator("#rows tr", has_text="s/blob")).to_contain_text("is not JSON")
    expect(page.locator("#rows tr", has_text=MARKUP)).to_contain_text("\N{MULTIPLICATION SIGN}")

    page.get_by_role("link", name=MARKUP).press("Enter")
    expect(page.locator("#detail-title")).to_be_focused()
    expect(page.locator("figcaption strong")).to_have_text(MARKUP)
    expect(page.locator("figcaption")).to_contain_text("a straight line's")
    expect(page.locator("#events")).to_contain_text("was left open")
    for part in ("real", "estimate", "band", "gap"):
        outline = page.locator(f"#plots path.{part}").get_attribute("d")
        assert outline.startswith("M") and "NaN" not in outline
    assert (page.locator("main img").count(), page.title()) == (0, "streamfill")

    phone = visit(daemon, viewport={"width": 360, "height": 700}, color_scheme="dark")
    phone.get_by_role("link", name=MARKUP).click()
    expect(phone.locator("#plots svg")).to_be_visible()
    expect(phone.locator("body")).to_have_css("background-color", "rgb(15, 20, 27)")
    assert phone.evaluate("document.documentElement.scrollWidth") == 360

    page.keyboard.press("Escape")
    expect(page.get_by_role("link", name=MARKUP)).to_be_focused()
    mosquitto.stop()
    expect(page.locator("#alert")).to_contain_text("The broker is away")
    daemon.stop()
    expect(page.locator("#alert")).to_contain_text("daemon is not answering")


def test_it_opens_on_the_stream_that_gains_most_and_shows_its_neighbours(
    mosquitto, connect, launch, visit
):
    client = connect(mosquitto)
    daemon = launch(mosquitto.url, "--topic", "s/#", "--max-gap", "50")
    topics, lost = ("s/office", f"s/{MARKUP}", "s/far"), (range(400, 440), (), range(400, 460))
    for row, values in enumerate(rooms(500, count=3).round(2).tolist()):
        for topic, value, outage in zip(topics, values, lost, strict=True):
            if row not in outage:
                client.publish(topic, {"ts": 1790000000 + 60 * row, "temp": value}, wait=row > 498)
    until(lambda: daemon.metrics()["values_filled"])
    page = visit(daemon)
    expect(page.locator("#detail-title")).to_have_text("s/office")
    outage = page.locator("figure", has_text="last long fill: 40 samples")
    expect(outage.locator(".guides")).to_contain_text(f"s/{MARKUP} · temp")
    assert "NaN" not in outage.locator("path.neighbour").first.get_attribute("d")
    assert page.locator("main img").count() == 0
    page.locator("#rows").get_by_role("link", name="s/far").click()
    expect(page.locator("#advice")).to_contain_text("With max_gap = 60 it would have been filled")


def test_ten_thousand_streams_are_paged_sorted_and_filtered(mosquitto, connect, launch, visit):
    client, daemon = connect(mosquitto), launch(mosquitto.url, "--topic", "s/#")
    for topic in range(10_000):
        client.publish(f"s/{topic}", {"seq": 0, "temp": 1}, qos=0, wait=False)
    client.publish_all("s/777", [{"seq": seq, "temp": 1} for seq in (1, 3)])
    until(lambda: daemon.metrics()["values_filled"])
    page = visit(daemon)
    expect(page.locator("#range")).to_contain_text("of 10,000")
    assert page.locator("#rows tr").count() == 20
    page.get_by_role("button", name="Next").click()
    expect(page.locator("#rows a").first).to_have_text("s/20")
    page.get_by_role("button", name="Loss").press("Enter")
    expect(page.locator("#rows a").first).to_have_text("s/777")
    page.locator("#filter").fill("9999")
    expect(page.locator("#rows a")).to_have_text(["s/9999"])
