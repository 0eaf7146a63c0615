"""The paper's method on a stream: recover lost samples from the band that the signal leaves empty.

No band of a real signal is quite empty, so a channel keeps three numbers, which `search` fits to
its latest samples: the edge of the signal's band, the floor of power above it, and a tilt.

`recovery` then fills each gap in one of two ways. A pattern of losses that is `isolated`, in a
band that is truly empty, gets the paper's own kernel. Any other window gets a `joint` solution for
all its lost samples, regularised by the floor.
"""
