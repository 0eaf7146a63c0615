"""The daemon: everything around the relay that does I/O or reads a clock.

It is one asyncio loop. `service` keeps the connection up and handles signals. The `driver` calls
the `pipeline` whenever messages arrive or a timer fires. The pipeline writes each batch to the
`store` before it may be acknowledged, has the `runner` pass it through the core, and keeps the
output in the `outbox` until the broker confirms it. At every moment a message is with the broker,
in the store, or both. `guard` stops a processor that does not return, and `web` shows what goes on.
"""
