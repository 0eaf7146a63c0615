"""Settings: what they are, how their values are spelled, and where they come from.

`model` lists each setting once, with its default, its parser from `values` and its line of help.
The flags, the variables and the keys of the file are all made from that list, and `load` merges
them into frozen structs that nothing changes afterwards.
"""
