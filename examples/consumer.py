"""Print a repaired JSON stream, telling estimates from readings.

python examples/consumer.py [HOST [PORT]]
"""

import asyncio
import json
import sys

import aiomqtt


def describe(payload: bytes) -> str:
    try:
        body = json.loads(payload)
    except ValueError:  # streamfill forwards what it cannot read
        return f"other    {payload!r}"
    mark = body.pop("streamfill", None) if isinstance(body, dict) else None
    if mark is None:
        return f"reading  {body!r}"
    # Only the fields named in the mark are estimates. An error is None until there is evidence.
    return f"estimate {body!r}, standard errors {mark['stderr']!r}"


async def main(host: str = "localhost", port: str = "1883") -> None:
    async with aiomqtt.Client(host, int(port)) as client:
        await client.subscribe("repaired/#", qos=1)
        print("listening", flush=True)
        async for message in client.messages:
            print(message.topic, describe(message.payload), flush=True)


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
