"""The checks, in the order in which a track passes them."""

from streamfill.files.layout import Layout
from streamfill.files.masking import excursions, undated
from streamfill.files.masking.blanks import Blanks
from streamfill.files.masking.clock_changes import ClockChanges
from streamfill.files.masking.digit_clocks import DigitClocks
from streamfill.files.masking.events import Events
from streamfill.files.masking.pauses import Pauses
from streamfill.files.masking.sentinels import Sentinels
from streamfill.files.masking.track import Track
from streamfill.formats.base import MAX_FIELDS

BLOCK_ROWS = 8192
_ROWS_A_DEVICE, _MOST_BLOCK_ROWS = 64, 32768
_MOST_BLOCK_CELLS = 2**19  # so that a wide table takes no more memory than one of 64 columns


class Masker:
    """Holds the checks, each with what it has learned of the blocks so far."""

    def __init__(self, layout: Layout, width: int) -> None:
        rows = max(BLOCK_ROWS, min(_ROWS_A_DEVICE * layout.devices, _MOST_BLOCK_ROWS))
        self.block_rows = min(rows, _MOST_BLOCK_CELLS // min(width, MAX_FIELDS))
        self._events, self._clock_changes = Events(), ClockChanges(layout)
        self._sentinels, self._blanks = Sentinels(layout.settings), Blanks(layout.settings)
        self._digits, self._pauses = DigitClocks(layout), Pauses()

    def check(self, track: Track) -> None:
        track = self._digits.check(track)
        undated.check(track)
        track = self._events.check(track)
        self._clock_changes.check(track)
        excursions.check(track)
        self._pauses.check(track)
        self._sentinels.check(track)
        self._blanks.check(track)

    def notes(self) -> list[str]:
        checks = (self._events, self._clock_changes, self._pauses, self._sentinels, self._blanks)
        return [note for check in checks for note in check.notes()]
