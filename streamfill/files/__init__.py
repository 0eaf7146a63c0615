"""Log files in and out: the daemon's repair for a file, its evaluation, and its replay.

`reader` opens a `source` as a `log`: a table, or JSON Lines. `survey` finds the clock and the
devices in its opening rows. `repair` then passes each row through the relay and the streams as if
it were a message, `order` merges the devices again, and `writers` spell the result into a `sink`.
Rows flow through in one pass, so memory does not grow with the file.
"""
