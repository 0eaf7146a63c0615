"""What a worker or a bridge answers over HTTP."""

from prometheus_client import CollectorRegistry

from streamfill.daemon.web import metrics
from streamfill.daemon.web.http import NOT_FOUND, Response

STALL_S = 10.0  # far longer than a sound broker takes to confirm
_STUCK_S = 300.0  # Kafka's default max.poll.interval.ms, after which the group gives a member up


def respond(target: str, registry: CollectorRegistry, waited_s: float) -> Response:
    """`waited_s` is how long the process's work has stood still."""
    match target.partition("?")[0]:
        case "/metrics":
            return metrics.response(registry)
        case "/healthz" if waited_s > _STUCK_S:
            return Response(b"the run loop is stuck; check the brokers, or restart\n", status=503)
        case "/healthz":
            return Response(b"ok\n")
    return NOT_FOUND
