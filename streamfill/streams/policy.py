"""All that differs between a live stream and a file. The stages ask this, and never which it is."""

import math

from msgspec import Struct

SLICE = 128  # messages of a long fill that go out at a time
SLICE_PAUSE_S = 0.012  # from the start of one slice to the next, so that the link keeps up


class Policy(Struct, frozen=True):
    # The clock was chosen with hindsight, and sentinels and pauses have been masked. So the
    # doubts are skipped that only protect a stream which cannot see ahead.
    has_hindsight: bool
    budget: float  # of work in one call; a gap in one field costs about 1, and about a millisecond
    longest_unsliced: float  # fill, in messages


LIVE = Policy(has_hindsight=False, budget=4000.0, longest_unsliced=SLICE)
FILE = Policy(has_hindsight=True, budget=math.inf, longest_unsliced=math.inf)  # nothing else waits
