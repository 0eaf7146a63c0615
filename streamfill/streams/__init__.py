"""Study the payloads, and tell the relay what to do. Nothing here does I/O or reads a clock.

Three nouns run through it. A *message* is bytes, and stays with the relay. A *reading* is what one
device reported at one instant, decoded. A *sample* is a reading that has a place in time.

    payload -> as expected? (fastpath) --yes--> kept for a batch --+
                   | no                                            v
                   +-> decoding -> a batch of one -> Topic.deliver -> Stream.take:
                                                     detect -> reorder -> fill -> emit

To follow one message, read `processor`, `topic` and `stream`, and then the three stages in that
order. All that they decide is collected in a `Context`, whose actions go back to the relay. `core`
wires the two together. The rows of a file enter at `Topic.deliver`, under another `policy`.

No object here refers back to its owner. So the classes do without the cycle collector (`gc=False`),
which makes them smaller and quicker to write to.

The same input gives the same actions, so a journal replayed over a saved `state` learns what was
lost in a crash: exactly, unless a topic's `neighbours` were saved at a later step than it was.
Estimates depend on that. The safety of real messages does not.
"""
