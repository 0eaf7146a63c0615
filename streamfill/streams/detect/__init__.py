"""Work out, with no configuration, what the fields of a reading are for.

Names only propose: `names` says what a name suggests, and `vendors` what particular products are
known to mean. Behaviour then decides: `roles` finds the counter and the timestamp, and `devices`
the fields that tell devices apart. A setting overrules both.
"""
