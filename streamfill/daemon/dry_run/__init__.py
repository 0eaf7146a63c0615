"""Say what a real run would do, and publish nothing.

`listen` records the broker's traffic under a client id of its own, and then runs it through the
same relay and streams as the daemon. `findings` tells the result in a screen or two, however many
topics there are: `patterns` folds topics into filters, and `volume` works out what they would cost.
"""
