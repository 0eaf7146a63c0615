"""The sliding convolution that applies every kernel, designed or learned."""

from streamfill.jit.arrays import Floats
from streamfill.jit.compiling import vectorised


@vectorised
def slide(taps: Floats, samples: Floats, out: Floats) -> None:
    """out[i] = sum of taps[k] * samples[i + k]. For a symmetric kernel this is convolution."""
    for i in range(len(out)):
        under = samples[i:]
        total = 0.0
        for k in range(len(taps)):
            total += taps[k] * under[k]
        out[i] = total
