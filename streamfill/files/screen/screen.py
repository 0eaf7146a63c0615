"""The checks, in the order in which a track passes them."""

from streamfill.files.screen.blanks import Blanks
from streamfill.files.screen.clock_changes import ClockChanges
from streamfill.files.screen.events import Events
from streamfill.files.screen.pauses import Pauses
from streamfill.files.screen.sentinels import Sentinels
from streamfill.files.screen.track import Track
from streamfill.files.survey import Layout

BLOCK_ROWS = 8192
_ROWS_A_DEVICE, _MOST_BLOCK_ROWS = 64, 32768


class Screen:
    """Holds the checks, each with what it has learned of the blocks so far."""

    def __init__(self, layout: Layout) -> None:
        self.block_rows = max(BLOCK_ROWS, min(_ROWS_A_DEVICE * layout.devices, _MOST_BLOCK_ROWS))
        self._events, self._clock_changes = Events(), ClockChanges(layout)
        self._sentinels, self._blanks = Sentinels(layout.settings), Blanks(layout.settings)
        self._pauses = Pauses()

    def check(self, track: Track) -> None:
        track = self._events.check(track)
        self._clock_changes.check(track)
        self._pauses.check(track)
        self._sentinels.check(track)
        self._blanks.check(track)

    def notes(self) -> list[str]:
        checks = (self._events, self._clock_changes, self._pauses, self._sentinels, self._blanks)
        return [note for check in checks for note in check.notes()]
