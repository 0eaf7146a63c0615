"""Tell cheaply that a reading is as expected, so that its stream can take it later, in a batch.

Most readings are like the one before: the same fields and texts, new numbers, the next count, one
period later. Nothing has to be decided about such a reading. It passes, or joins the look-ahead of
an open gap, and its stream only has to learn from it.

`shape` says what its fields must be like, and `window` what its clock must say and how long the
batch may get. `expectation` checks one message against both, and `columns` many rows at once.
These only read the stream. A batch then takes the same way as any reading, through `Stream.take`,
so output and saved state are the same with the fast path and without.
"""
