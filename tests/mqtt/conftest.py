import logging

import pytest

from tests.support.inline import Inline
from tests.support.scripted import Scripted


@pytest.fixture
async def scripted():
    broker = await Scripted().start()
    yield broker
    broker.stop()


@pytest.fixture
async def inline(tmp_path, caplog, scripted):
    """inline(url, **flags) gives a daemon that has just started, by default at `scripted`."""
    caplog.set_level(logging.INFO, "streamfill")
    daemons = []

    def make(url=None, **flags):
        daemons.append(Inline(tmp_path / "state", caplog, url or scripted.url, **flags))
        return daemons[-1]

    yield make
    for daemon in daemons:
        await daemon.stop()
    assert not [record for record in caplog.get_records("call") if record.name == "asyncio"]
