"""Give each sample a place, and say how many were lost between two.

A stream is ordered by its counter if it has one, else by its timestamps, else by arrival. The
`Timeline` does that, with two things that it learns on the way: the `MessageCounter`'s step and
wrap, and the `PeriodEstimator`, for the period and how surely there is one. `gaps` then counts the
lost from all three. Whatever is in doubt counts as no loss.
"""
