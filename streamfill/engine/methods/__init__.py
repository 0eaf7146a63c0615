"""The ways to estimate a gap. `candidates` states their protocol and runs them.

`curves` need only the gap's neighbours. `bandlimited` is the paper's method. The others learn from
the past and work on a `segment` around the gap: `autoregressive` fits error filters, and
`recurrence` combines the stretches of history that `matching` finds.

Whatever the filter, the `convolution` slides it, and the `solver` finds the lost samples that make
its output least, from a `banded` system.
"""
