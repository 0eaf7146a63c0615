"""Log files in and out: the daemon's repair for a file, its evaluation, and its replay.

`reader` opens a `source`, which may be `packed`, as a `log`: one of the `tables`, or of the logs of
`lines`. `layout` finds the clock and the devices in its opening rows. `masking` reads ahead, and
holds back what only looks like a loss. `repair` then passes each row through the relay and the
streams as if it were a message, or with `columnar` many regular rows at once. `order` merges the
devices again, and `writers` spell the result into a `sink`. `dump_repair` does the same for a dump
of MQTT messages, and `frames` for pandas. Rows flow through in one pass, so memory stays flat.
"""
