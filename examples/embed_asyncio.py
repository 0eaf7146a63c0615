"""Repair readings inside an asyncio program, with no broker.

python examples/embed_asyncio.py [STATE_FILE]
"""

import asyncio
import json
import math
import sys
import time
from pathlib import Path

import streamfill

SETTINGS = {"period": "20ms", "max_delay": "200ms"}
LOST = (20, 21, 48)

Inbox = asyncio.Queue[tuple[str, str] | None]  # a topic and a payload, or None at the end


async def sensor(inbox: Inbox) -> None:
    """Stands in for a serial port or a radio, which loses some readings."""
    for seq in range(50):
        if seq not in LOST:
            reading = {"seq": seq, "temp": round(20 + math.sin(seq / 9), 2)}
            await inbox.put(("farm/air", json.dumps(reading)))
        await asyncio.sleep(0.02)
    await asyncio.sleep(0.3)  # the last gap is filled meanwhile, when its max_delay is up
    await inbox.put(None)


def show(messages: list) -> None:
    for message in messages:
        print(message.topic, message.payload.decode())


async def repair(gateway: streamfill.Filter, inbox: Inbox) -> None:
    """Wait for the next message or the next deadline, whichever comes first."""
    while True:
        due = gateway.next_due
        try:
            async with asyncio.timeout(None if due is None else due - time.time()):
                item = await inbox.get()
        except TimeoutError:
            show(gateway.advance())
        else:
            if item is None:
                return
            show(gateway.push(*item))


async def run(gateway: streamfill.Filter) -> None:
    await asyncio.to_thread(streamfill.warm_up)  # or the first readings would stall the loop
    inbox: Inbox = asyncio.Queue()
    await asyncio.gather(sensor(inbox), repair(gateway, inbox))


def main(state: Path | None) -> None:
    if state and state.exists():
        gateway = streamfill.Filter.load(state.read_bytes(), **SETTINGS)
    else:
        gateway = streamfill.Filter(**SETTINGS)
    try:
        asyncio.run(run(gateway))
    finally:
        if state:  # what is held goes out after the next start
            state.write_bytes(gateway.save())
        else:
            show(gateway.flush())


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else None)
