"""What the daemon keeps on disk: an SQLite file, with two kinds of data that are kept apart.

Messages must never be lost. A batch is appended to the `journal` as a numbered record before it is
acknowledged. When the broker has confirmed all the output of the records up to some number, that
number is written down, together with the rows that the relay still held after that record. So the
messages still owed are always the held rows and those of the later records, whatever else survives.
Output that the broker refused is owed too, and waits in the retry queues of `refused`. The newest
records and progress are in a write-ahead log, `wal`, until the next transaction moves them into the
database.

What was learned only makes estimates better. `checkpoints` saves it now and then, device by device,
and the records since are run again after a crash. One of them may have been the cause, which
`suspect` finds out.

`opening` has `checking` read the file before anything writes to it. `salvage` then rebuilds a
damaged one, and `migration` brings an older one up to date. `syncing` waits for the disk.
"""
