"""Study the payloads, and advise the relay. Nothing here owns a message, does I/O or reads a clock.

Three nouns run through it. A *message* is bytes, and stays with the relay. A *reading* is what one
device reported at one instant, decoded. A *sample* is a reading that has a place in time.

`adviser.Streams` answers the relay, and keeps a `Topic` for each MQTT topic. `decoding` reads
a message, and the topic gives each reading to the `Stream` of its device, which `detect` tells
apart. A stream places the sample with `timing`, keeps it waiting while a gap before it is open, and
has `fields` estimate what was lost. All that they decide is collected in a `Call`, whose advice
goes back.
A stream that has settled gets a `plan`, by which its usual message takes a shorter way.

No object here refers back to its owner. So the classes do without the cycle collector (`gc=False`),
which makes them smaller and quicker to write to.

The same input gives the same advice, so a journal replayed over a `snapshot` learns what was
lost in a crash: exactly, unless a topic's `neighbours` were saved at a later step than it was.
Estimates depend on that. The safety of real messages does not.
"""
