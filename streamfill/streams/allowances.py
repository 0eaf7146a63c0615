"""The costly work that all topics share a limit on, so that a whole site's outage holds up little.

They go by the wall clock, the only one that all topics have in common.
"""

from streamfill.rate_limit import TokenBucket

_APPRAISALS, _APPRAISALS_A_SECOND = 20, 2
_LONG_FILL_MESSAGES, _LONG_FILL_MESSAGES_A_SECOND = 50_000, 5_000


class Allowances:
    def __init__(self) -> None:
        self._appraisals = TokenBucket(_APPRAISALS)
        self._long_fills = TokenBucket(_LONG_FILL_MESSAGES)

    def may_appraise(self, wall: float) -> bool:
        """Whether there is time to find out how well a gap that is left open could be filled."""
        bucket = self._appraisals
        return bucket.spend(max(wall, bucket.at), _APPRAISALS, 1 / _APPRAISALS_A_SECOND)

    def may_rebuild(self, messages: int, wall: float) -> bool:
        """Whether there is time and room for a fill that goes out in slices."""
        bucket, refill_s = self._long_fills, 1 / _LONG_FILL_MESSAGES_A_SECOND
        return bucket.spend(max(wall, bucket.at), _LONG_FILL_MESSAGES, refill_s, messages)
