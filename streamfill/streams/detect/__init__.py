"""Work out, with no configuration, what the fields of a reading are for, and what is no loss.

Names only propose: `names` says what a name suggests, `vendors` what particular products are known
to mean, and `roles` gathers both. Behaviour then decides, and a setting overrules it.

    clocks                 the counter and the timestamp
    devices, round_robin   the fields that tell devices apart, by name and by behaviour
    derived                the fields that follow from the clock
    pauses, blanks         gaps and missing values that are by design
    sentinels, quality     numbers that are no readings
    content                whether these are measurements at all

A live stream shows the detectors its readings as they come. A file shows the same ones its opening
rows, as a `Recording`, or a block, as `Cells`.
"""
