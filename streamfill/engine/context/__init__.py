"""Estimates from a series' context: its neighbours, and its own daily and weekly cycle.

Each of those is a *covariate*. Within a gap, the series is taken to depart from the straight line
between the gap's edges as its covariates depart from theirs.

A `track` places a channel's samples in time and keeps their `means` for weeks, which gives its
`readings`. The `directory` shortlists the neighbours. For a gap, all are laid on the series' own
times in a `table`. `selection` picks the covariates, and `fitting` tests a `model` of them on a
`holdout` of past gaps. `guards` drop a covariate that misbehaves in the gap, `estimate` applies
what is left, and `blending` mixes that with the channel's own fill.

Nothing here is compiled: it is a few operations on whole arrays for each gap.
"""
