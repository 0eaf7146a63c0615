"""The numerical core: samples in, estimates and their standard errors out.

`channel` and `repairer` are the ways in. Both call `advance`, which hands each gap to `filling`:
run trials (`selftest`), let each candidate estimate (`methods`), weigh the `evidence`, `blend`.
"""
