"""A settled stream's plan for its next messages, so that they need not be understood afresh.

Most messages are like the one before: the same fields and texts, new numbers, the next count, one
period later. Nothing has to be decided about such a message. It passes, or joins the look-ahead of
an open gap, and the stream only has to learn from it.

`making` writes the shape down as a `Plan`, once the detectors have come to rest. `following` checks
a message against the plan, gives the advice, and adds the message to the plan's *run*. `runs` says
how long a run may get: until the engine is to be fed, the period reviewed or a gap filled. Then the
stream catches up, and learns from the whole run at once.

So a stream may lag behind its topic. `Topic.streams` has it catch up first, which makes that
invisible: whoever keeps a stream, or a part of one, must call `Topic.catch_up` before each look.

A plan changes no outcome. Actions and saved state are the same with it and without, which
tests/streams/test_plan.py holds. It is never saved, and a topic drops it whenever its stream takes
a reading in the ordinary way. What is added to that way for every reading must be added to
`runs.catch_up` too, unless `making` refuses such streams.
"""
