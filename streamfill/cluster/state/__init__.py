"""What a partition stores in its changelog, which a crash may cut after any record.

The `journal` writes pages of `entries`. A page is stored only after Kafka has confirmed the output
of its entries, and it says how the relay's held rows changed with them. So the last whole page
always gives the records still owed, without running anything. What a key has learned is in a
snapshot, and the entries since are run again over it. `blobs` cuts all of these into records that
are never overwritten, and `migration` reads those of format 1.
"""
