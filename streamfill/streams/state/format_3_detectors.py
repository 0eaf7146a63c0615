"""Bring the detectors of a device from format 3 to format 4."""

from typing import Any

Document = dict[str, Any]


def round_robin(turns: Document) -> Document:
    candidates = {name: _candidate(rota) for name, rota in turns["rotas"].items()}
    return {"candidates": candidates, "seen": turns["seen"]}


def _candidate(rota: Document) -> Document:
    level = {
        "last": rota["last_level"],
        "last_value": rota["last"],
        "by_value": rota["levels"],
        "within": rota["miss_own"],
        "between": rota["miss_previous"],
    }
    unlearned = {"paces": {}, "paced": 0, "returns": 0}
    return {"level": level, "successors": rota["successors"], "turns": rota["turns"], **unlearned}
