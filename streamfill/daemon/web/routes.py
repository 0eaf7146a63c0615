"""What each HTTP path answers."""

import asyncio
import time
from importlib.resources import files
from urllib.parse import parse_qs

import msgspec

from streamfill import __version__
from streamfill.daemon.pipeline import Pipeline
from streamfill.daemon.status import Status
from streamfill.daemon.web import metrics
from streamfill.daemon.web.http import NOT_FOUND, Response
from streamfill.streams import report

_JSON = "application/json"
_TYPES = {"html": "text/html", "js": "text/javascript", "css": "text/css", "svg": "image/svg+xml"}
_SLICE_S = 0.0005
_SHARE = 0.02  # of the time, at most, goes to listing streams, however many are watching


class Routes:
    def __init__(self, pipeline: Pipeline, status: Status) -> None:
        self._pipeline, self._status = pipeline, status
        self._registry = metrics.registry(lambda: metrics.of_daemon(pipeline, status))
        self._listing = b"[]"
        self._listing_expires = 0.0
        self._listing_lock = asyncio.Lock()
        self._page = {
            f"/{file.name}": Response(file.read_bytes(), f"{kind}; charset=utf-8")
            for file in (files("streamfill.daemon.web") / "page").iterdir()
            if (kind := _TYPES.get(file.name.rpartition(".")[2]))
        }

    async def respond(self, target: str) -> Response:
        path, _, query = target.partition("?")
        match path:
            case "/healthz":
                return Response(b"ok\n")
            case "/readyz":
                problem = self._pipeline.disk_trouble or self._pipeline.outbox.trouble
                if self._status.state != "online":
                    problem = self._status.detail
                return Response(f"{problem or 'ok'}\n".encode(), status=503 if problem else 200)
            case "/metrics":
                return metrics.response(self._registry)
            case "/api/status":
                return Response(msgspec.json.encode(self._overview()), _JSON)
            case "/api/streams":
                return Response(await self._streams(), _JSON)
            case "/api/stream":
                return self._stream({name: values[0] for name, values in parse_qs(query).items()})
        return self._page.get("/index.html" if path == "/" else path, NOT_FOUND)

    def _overview(self) -> dict[str, object]:
        pipeline, totals = self._pipeline, self._pipeline.totals()
        return {
            "version": __version__,
            "state": self._status.state,
            "detail": self._status.detail,
            "trouble": pipeline.disk_trouble,
            "broker": self._status.broker,
            "client_id": pipeline.settings.client_id,
            "filters": pipeline.settings.topics,
            "output_prefix": pipeline.settings.output_prefix,
            "streams": pipeline.core.processor.size,
            **{key: totals[key] for key in ("received", "forwarded", "held", "lost", "filled")},
            "open_gaps": totals["event:gap"],
        }

    async def _streams(self) -> bytes:
        async with self._listing_lock:
            if time.monotonic() >= self._listing_expires:
                rows, spent_s, began = [], 0.0, time.monotonic()
                for topic in list(self._pipeline.core.processor.topics.values()):
                    for stream in report.listed(topic):
                        rows.append(msgspec.json.encode(report.row(topic, stream)))
                        if (slice_s := time.monotonic() - began) > _SLICE_S:
                            await asyncio.sleep(slice_s)
                            spent_s, began = spent_s + slice_s, time.monotonic()
                self._listing = b"[%s]" % b",".join(rows)
                self._listing_expires = time.monotonic() + spent_s / _SHARE
            return self._listing

    def _stream(self, query: dict[str, str]) -> Response:
        streams = self._pipeline.core.processor
        if (topic := streams.topics.get(query.get("topic", ""))) is None:
            return NOT_FOUND
        newest_first = reversed(topic.streams.values())
        stream = next((s for s in newest_first if s.key == query.get("key", "")), None)
        if stream is None and topic.streams:
            return NOT_FOUND
        detail = report.detail(topic, stream, streams.neighbourhood)
        return Response(msgspec.json.encode(detail), _JSON)
