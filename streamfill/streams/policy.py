"""What the stages do differently for a live stream, a dump and a file, settings apart."""

from msgspec import Struct

SLICE = 128  # messages of a long fill that go out at a time
SLICE_PAUSE_S = 0.012  # from the start of one slice to the next, so that the link keeps up


class Policy(Struct, frozen=True):
    # The clock was chosen with hindsight, and sentinels and pauses have been masked. So the
    # doubts are skipped that only protect a stream which cannot see ahead.
    has_hindsight: bool
    is_hurried: bool  # others wait, so work is budgeted, and long fills go out in slices


LIVE = Policy(has_hindsight=False, is_hurried=True)
DUMP = Policy(has_hindsight=False, is_hurried=False)
FILE = Policy(has_hindsight=True, is_hurried=False)
