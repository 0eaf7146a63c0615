"""MQTT topic filters: validity, matching, and subscriptions that do not overlap."""

from collections.abc import Iterable
from itertools import combinations, zip_longest

MAX_TOPIC_BYTES = 65535


def is_topic(text: str) -> bool:
    """Whether a message may be published on `text`."""
    return 0 < len(text.encode()) <= MAX_TOPIC_BYTES and not any(c in text for c in "+#\0")


def is_filter(text: str) -> bool:
    *parents, last = text.split("/")
    names = [level for level in parents if level != "+"] + ([] if last in ("+", "#") else [last])
    return bool(text) and is_topic("/".join(names) or "/")


def matches(pattern: str, topic: str) -> bool:
    """Whether the filter matches the topic. Given two filters: whether any topic matches both."""
    if (pattern[:1] in "+#" and topic[:1] == "$") or (topic[:1] in "+#" and pattern[:1] == "$"):
        return False
    for wanted, level in zip_longest(pattern.split("/"), topic.split("/")):
        if "#" in (wanted, level):
            return True
        if wanted is None or level is None or (wanted != level and "+" not in (wanted, level)):
            return False
    return True


def covers(wide: str, narrow: str) -> bool:
    """Whether the first filter matches every topic that the second does."""
    return disjoint([wide, narrow]) == [wide]


def disjoint(patterns: Iterable[str]) -> list[str]:
    """Filters that cover all of `patterns` and share no topic.

    A broker may deliver a message once for each matching subscription, so two filters that
    overlap are replaced by the narrowest one that covers both.
    """
    result = sorted(set(patterns))
    for first, second in combinations(result, 2):
        if matches(first, second):
            return disjoint({*result} - {first, second} | {cover(first, second)})
    return result


def cover(first: str, second: str) -> str:
    """The narrowest filter that matches all that both do."""
    levels = []
    for a, b in zip_longest(first.split("/"), second.split("/"), fillvalue="#"):
        levels.append("#" if "#" in (a, b) else a if a == b else "+")
        if levels[-1] == "#":
            break
    return "/".join(levels)
