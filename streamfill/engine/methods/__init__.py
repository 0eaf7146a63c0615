"""The ways to estimate a gap. `candidates` states their protocol and runs them.

`curves` need only the gap's neighbours. The package `bandlimited` is the paper's method. The others
learn from the past and work on a `segment` around the gap: `autoregressive` fits error filters,
while `recurrence` and `seasonal` make a `template` from stretches of the history, those that
`matching` finds or those a whole number of cycles back.

The `convolution` slides a filter, and the `solver` finds the lost samples that make its output
least, from a `banded` system.
"""
