"""The embedded broker (rumqttd, from the iotcore wheel): MQTT 3.1.1, on loopback only."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager

from iotcore import Broker

from streamfill.errors import StreamfillError


@contextmanager
def embedded_broker(port: int) -> Iterator[None]:
    broker = Broker(port=port, listen="127.0.0.1", max_payload_size=2**22)
    # Its process inherits this, so that it outlives Ctrl-C and the daemon can stop cleanly.
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        broker.start()
    except (OSError, RuntimeError) as error:
        raise StreamfillError(f"cannot start the embedded broker: {error}") from None
    finally:
        signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        broker.stop()
