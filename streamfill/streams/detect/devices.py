"""Tell apart the devices that share a topic."""

from collections.abc import Mapping
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from streamfill.settings.model import StreamSettings
from streamfill.streams.detect import names
from streamfill.streams.detect.roles import Roles

_NEW_IN_A_ROW = 64  # after this many values that never came again, `id` names messages
_NEW_IN_A_COUNTED_ROW = 6  # or this many, if one counter runs through them
_LONGEST_VALUE = 128


class Keys(Struct, gc=False):
    """Holds the fields that name a topic's devices, and the evidence for and against them."""

    fields: tuple[str, ...] = ()  # those last used
    learned: tuple[str, ...] = ()  # unfamiliar names that were seen to take turns
    first_ids: list[str] = []
    ids_recur: bool = False
    numbers_messages: bool = False
    last_key: str = ""
    last_count: int = 0
    handovers: int = 0  # the key changed and the counter went on
    resets: int = 0  # the key changed and the counter did not
    skipped: int = 0  # counts that no key has had

    def of(self, values: Mapping[str, Any], roles: Roles, settings: StreamSettings) -> str:
        if settings.key is not None:
            self.fields = settings.key
        elif roles.key or self.learned:
            self.fields = tuple(
                name
                for name in sorted({*roles.key, *self.learned})
                if type(values.get(name)) in (str, int)
                and self._names_a_device(name, values[name], roles, settings)
            )
        else:
            self.fields = ()
            return ""
        return self.spell(values)

    def spell(self, values: Mapping[str, Any]) -> str:
        """The key by the fields last used."""
        return ",".join(
            [f"{name}={str(values.get(name))[:_LONGEST_VALUE]}" for name in self.fields]
        )

    def learn(self, name: str) -> bool:
        """Take one more field to name the device. False if it already did, or too many do."""
        if new := name not in self.learned and name not in self.fields and len(self.learned) < 4:
            self.learned = (*self.learned, name)
        return new

    @property
    def share_a_counter(self) -> bool:
        """One counter runs through all the keys, so its jumps within one of them mean nothing."""
        return self.handovers >= 2 and self.handovers > 4 * self.resets

    def count(self, key: str, count: int) -> None:
        went_on = 0 < count - self.last_count <= 16
        if key and self.last_key and key != self.last_key and not self.numbers_messages:
            self.handovers += went_on
            self.resets += not went_on
        self.skipped += min(max(0, count - self.last_count - 1), 1024)
        self.last_key, self.last_count = key, count

    def rewound(self) -> "Keys":
        """For a second pass over a recording, which will see the same ids again."""
        unique = not self.ids_recur and len(self.first_ids) > 2
        return replace(self, first_ids=[], numbers_messages=unique, last_key="")

    def _names_a_device(
        self, name: str, value: object, roles: Roles, settings: StreamSettings
    ) -> bool:
        if name in (settings.sequence, settings.time):
            return False
        if name in settings.fields and settings.fields[name].kind:
            return False
        if self.ids_recur or roles.vendor.key or names.words(name) != "id":
            return True
        if (text := f"{value!s:.{_LONGEST_VALUE}}") in self.first_ids:
            self.ids_recur, self.numbers_messages, self.first_ids = True, False, []
        elif len(self.first_ids) < (
            _NEW_IN_A_COUNTED_ROW if self.share_a_counter else _NEW_IN_A_ROW
        ):
            self.first_ids.append(text)
        else:
            self.numbers_messages, self.handovers = True, 0
        return not self.numbers_messages
