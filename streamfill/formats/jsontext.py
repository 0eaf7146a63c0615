"""JSON as devices write it: read fast, and edited without touching the bytes around an edit."""

import json
import math
import re
from collections.abc import Callable
from typing import Any

import msgspec
from msgspec import Struct

from streamfill.formats.base import Unreadable
from streamfill.formats.numerals import spell_like

_STRING = r'"[^"\\]*(?:\\.[^"\\]*)*"'
# printf and Python write these where JSON has only null. Overflowing exponents go the same way.
_NOT_JSON = re.compile(
    rf"({_STRING}?)|-?\b(?:nan|inf|infinity|none|undefined)\b"
    r"|(?<![0-9.])(-?[0-9]++(?:\.[0-9]++)?e\+?[0-9]++)".encode(),
    re.IGNORECASE,
)
_SCALAR = re.compile(rf'{_STRING}|\[[^\[\]{{}}"]*\]|[^\s,\]}}\[{{]+')
_KEY = re.compile(rf"({_STRING})\s*:\s*")
_SPACE = re.compile(r"[\s\ufeff]*")
# With no container, no escape, and no space but before a key or a value.
_FLAT_MEMBER = re.compile(r'( ?"([^"\\]*+)": ?)("[^"\\]*+"|[-+.\w]++)')
_FLAT = re.compile(rf"\{{{_FLAT_MEMBER.pattern}(?:,{_FLAT_MEMBER.pattern})*+\}}")
_FIRST_BYTE = re.compile(rb"[\s\xef\xbb\xbf]*(.?)", re.DOTALL)
decode_strictly = msgspec.json.Decoder().decode  # raises ValueError or RecursionError
_encode = msgspec.json.Encoder().encode
_split = msgspec.json.Decoder(list[msgspec.Raw]).decode


def decode(payload: bytes, decoder: Callable[[bytes], Any] = decode_strictly) -> Any:
    try:
        try:
            return decoder(payload)
        except msgspec.DecodeError:
            mended = _NOT_JSON.sub(_mend, payload)
            return decoder(mended.removeprefix(b"\xef\xbb\xbf"))
    except RecursionError:
        raise Unreadable("too_deep") from None
    except (msgspec.DecodeError, ValueError):
        raise Unreadable from None


def _mend(found: re.Match[bytes]) -> bytes:
    """Text stays, and so does a number that a float can hold."""
    if found[2] and math.isfinite(float(found[2])):
        return found[2]
    return found[1] or b"null"


def first_byte(payload: bytes) -> bytes:
    """The byte after any space and byte order mark."""
    found = None if payload[:1] == b"{" else _FIRST_BYTE.match(payload)
    return found[1] if found else payload[:1]


def items(payload: bytes) -> list[bytes]:
    """The text of each item of an array."""
    return [bytes(item) for item in decode(payload, _split)]


def concatenated(arrays: list[bytes]) -> bytes:
    return b"[%s]" % b",".join(item for array in arrays for item in items(array))


class Node(Struct, gc=False):
    """A value, with the text around it. Arrays that hold no text or object are left unsplit."""

    lead: str  # space, and in an object the key and its colon
    name: str
    text: str  # the literal, or a container's opening bracket
    children: list["Node"] = []
    close: str = ""  # a container's closing bracket, with the space before it
    trail: str = ""

    @property
    def is_object(self) -> bool:
        return self.text == "{"

    def render(self) -> str:
        inside = ",".join(map(Node.render, self.children)) if self.children else ""
        return f"{self.lead}{self.text}{inside}{self.close}{self.trail}"

    def members(self, prefix: str = "") -> dict[str, "Node"]:
        """Every value that is not an object, by its dotted name."""
        found: dict[str, Node] = {}
        for child in self.children:
            if child.text == "{":
                found |= child.members(f"{prefix}{child.name}.")
            else:
                found[prefix + child.name] = child
        return found

    def split(self) -> None:
        """Give an array of numbers a child for each."""
        if not self.close:
            whole = Node("", "", "[")
            _fill_container(whole, self.text, 1)
            self.text, self.children, self.close = "[", whole.children, whole.close

    def keep(self, children: list["Node"]) -> None:
        """Reduce a container to these children, spaced as its first was."""
        if children:
            space = _space(self.children[0].lead, 0)
            children[0].lead = space + children[0].lead.lstrip()
        self.children = children

    def omit(self, names: frozenset[str], prefix: str = "") -> None:
        """Remove members by dotted name, and the objects that this leaves empty."""
        kept = []
        for child in self.children:
            if child.is_object and child.children:
                child.omit(names, f"{prefix}{child.name}.")
                if child.children:
                    kept.append(child)
            elif prefix + child.name not in names:
                kept.append(child)
        self.keep(kept)

    def replace(self, value: str | list[str], *, quoted: bool | None = None) -> None:
        """Put in a number, a timestamp or a block, quoted as the old value was."""
        if isinstance(value, list):
            old = self.render()[len(self.lead) :].strip()[1:-1].split(",")
            new = (
                was.replace(was.strip(), digits or was.strip())
                for was, digits in zip(old, value, strict=True)
            )
            self.text = f"[{','.join(new)}]"
        elif self.text.startswith('"') if quoted is None else quoted:
            self.text = f'"{spell_like(value, self.text[1:-1])}"'
        else:
            self.text = spell_like(value, self.text)
        self.children, self.close = [], ""

    def add(self, name: str, value: object) -> None:
        """Append a member to an object, spaced as its last one is."""
        last = self.children[-1].lead if self.children else ""
        colon = ": " if last.endswith(" ") else ":"
        space = _space(last, 0) or colon[1:]
        compact = _encode(value)
        text = compact if colon == ":" else msgspec.json.format(compact, indent=0)
        self.children.append(Node(f"{space}{_encode(name).decode()}{colon}", name, text.decode()))


def parse(payload: bytes) -> Node:
    """The tree of a payload that `decode` accepted."""
    text = payload.decode()
    if _FLAT.fullmatch(text):  # the usual payload, in one pass
        members = _FLAT_MEMBER.findall(text)
        return Node("", "", "{", [Node(*member) for member in members], "}")
    return _node(text, 0, keyed=False)[0]


def _space(text: str, at: int) -> str:
    found = _SPACE.match(text, at)
    return found[0] if found else ""


def _node(text: str, start: int, *, keyed: bool) -> tuple[Node, int]:
    at, name = start + len(_space(text, start)), ""
    if keyed and (key := _KEY.match(text, at)):
        at, name = key.end(), json.loads(key[1]) if "\\" in key[1] else key[1][1:-1]
    scalar = _SCALAR.match(text, at)
    node = Node(text[start:at], name, scalar[0] if scalar else text[at])
    at += len(node.text)
    if not scalar:
        at = _fill_container(node, text, at)
    node.trail = _space(text, at)
    return node, at + len(node.trail)


def _fill_container(node: Node, text: str, at: int) -> int:
    space = _space(text, at)
    at, more = (at + len(space), False) if text[at + len(space)] in "]}" else (at, True)
    while more:
        child, at = _node(text, at, keyed=node.is_object)
        node.children.append(child)
        if more := text[at] == ",":
            at += 1
        else:
            space, child.trail = child.trail, ""
    node.close = space + text[at]
    return at + 1
