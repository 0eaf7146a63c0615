"""Mask what looks like a loss, or like a reading, and is none, so that the streams do not see it.

A stream judges each message as it comes. A file can be read ahead, so it knows a schedule from its
first time on. Rows pass in blocks, and each device's part of a block is a `Track` of arrays.
`pauses`, `blanks` and `sentinels` show it to the detectors of `streams.detect`. `events`,
`undated` and `clock_changes` mind what only files have. They give rows a `Treatment`, never another
text, and the summary's notes say what was held back.
"""
