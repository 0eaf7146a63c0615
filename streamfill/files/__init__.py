"""Log files in and out: the daemon's repair for a file, its evaluation, and its replay.

`reader` opens a `source`, which may be `packed`, as a `log`: one of the `tables`, or of the logs of
`lines`. `layout` finds the clock and the devices in its opening rows. `masking` reads ahead, and
holds back what only looks like a loss. `repair` joins the rest: `columnar` cuts the rows into
blocks, the `feeder` gives those to the streams, and `order` puts what they say in its place.
`writers` spell the result into a `sink`. `frames` does the same for pandas. A dump holds MQTT
messages, so `dump_repair` drives the daemon's core. Rows flow through once, so memory stays flat.
"""
