import os
import shutil
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from streamfill.engine.channel import warm_up
from tests.support.brokers import MOSQUITTO, Embedded, Mosquitto
from tests.support.clients import Client
from tests.support.daemons import Daemon

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[*HealthCheck]
)
settings.load_profile("seeded")
for name in [name for name in os.environ if name.startswith("STREAMFILL_")]:
    del os.environ[name]
# For the workers, as the command does: idle threads would spin on the cores that the others need.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_configure(config):
    if not hasattr(config, "workerinput"):  # compile once, rather than in every worker
        warm_up()


@pytest.fixture
def recordings():
    folder = Path(__file__).parents[2] / "shared" / "recordings"
    if not folder.is_dir():
        pytest.skip("the recordings are not part of the project, and are not beside it")
    return folder


@pytest.fixture
def idle_mosquitto(tmp_path):
    """Not yet started, for tests that configure it."""
    if not MOSQUITTO:
        pytest.skip("mosquitto is not installed")
    broker = Mosquitto(tmp_path / "mosquitto")
    yield broker
    broker.stop()


@pytest.fixture
def mosquitto(idle_mosquitto):
    return idle_mosquitto.start()


@pytest.fixture
def embedded():
    broker = Embedded().start()
    yield broker
    broker.stop()


@pytest.fixture(params=["embedded", "mosquitto"])
def broker(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def connect():
    """connect(broker, *filters) gives a Client."""
    clients = []

    def make(broker, *filters, **options):
        clients.append(Client(broker.port, *filters, **options))
        return clients[-1]

    yield make
    for client in clients:
        client.close()


@pytest.fixture
def launch(tmp_path):
    """launch(url, *flags) gives a running Daemon."""
    daemons = []

    def make(url, *flags, wait=True, **options):
        daemons.append(Daemon(tmp_path / "daemon", url, *flags, **options))
        return daemons[-1].start(wait=wait)

    yield make
    for daemon in daemons:
        daemon.kill()


@pytest.fixture(scope="module")
def browser():
    """Not for a module with asyncio tests: Playwright runs an event loop of its own."""
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium)
        yield browser
        browser.close()
