"""The one way that real messages take. It never parses one, does no I/O and reads no clock.

Each topic has a queue. A message joins it at the back and leaves it at the front, so order is kept
by construction. It stays only while a processor holds it, and never longer than `max_delay`.

The processor, in practice `streams`, studies the payloads and may say five things: hold this; let
it go; put these estimates before it; it was swapped with that one; it is a duplicate. It can also
give a filled copy. It never touches a queue. If it raises, or is interrupted for taking too long,
the relay has it forget the topic and releases the topic's queue unrepaired. If it has lost its
state, the deadlines release the queue all the same. A duplicate is dropped only if the relay, too,
has just seen the same bytes.

So what a crash must not lose is small and plain: the `Held` rows, which `Relay.collect` reports.
"""
