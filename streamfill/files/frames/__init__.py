"""Repair a pandas DataFrame or Series as a file is repaired.

`clock` gives the index's rows their times, and `log` offers the frame to the repair, by columns.
`repairing` puts the result together: real values are taken from the frame itself.
"""
