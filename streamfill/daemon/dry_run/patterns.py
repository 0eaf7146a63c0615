"""Fold many topics into a few MQTT filters."""

from collections import defaultdict
from collections.abc import Collection, Iterable

from streamfill.settings import filters


def fold(topics: Iterable[str], most: int) -> dict[str, list[str]]:
    """Filters with the topics that each stands for, the largest first: `most`, if that can be."""
    topics = sorted(topics)
    for kinship in (_same_ends, _same_depth, _same_root):
        groups = defaultdict(list)
        for topic in topics:
            groups[kinship(topic.split("/"))].append(topic)
        if len(groups) <= most:
            break
    folded: dict[str, list[str]] = defaultdict(list)
    for members in groups.values():
        folded[_cover(members)] += members
    return dict(sorted(folded.items(), key=lambda entry: (-len(entry[1]), entry[0])))


def matching_only(topics: Collection[str], others: Collection[str]) -> list[str]:
    """Filters that match all of `topics`, and none of `others`."""
    found = []
    for pattern, members in fold(topics, 0).items():
        if _is_clear(pattern, others):
            found.append(pattern)
            continue
        for narrower, fewer in fold(members, len(members)).items():
            found += [narrower] if _is_clear(narrower, others) else fewer
    return found


def _is_clear(pattern: str, others: Collection[str]) -> bool:
    return not any(filters.matches(pattern, other) for other in others)


def _same_ends(levels: list[str]) -> tuple[object, ...]:
    return levels[0], len(levels), levels[-1] if len(levels) > 2 else ""


def _same_depth(levels: list[str]) -> tuple[object, ...]:
    return levels[0], len(levels)


def _same_root(levels: list[str]) -> tuple[object, ...]:
    return (levels[0],)


def _cover(topics: list[str]) -> str:
    pattern = topics[0]
    for topic in topics[1:]:
        pattern = filters.cover(pattern, topic)
    return pattern
