"""The numerical core: samples in, estimates and their standard errors out.

A `channel` is the past of one scalar series. It goes through `advance`, its one compiled entry
point, which appends real samples to the channel's `memory` and hands each gap to `filling`. There
the gap is put in its own units (`gap`), each of the `methods` estimates it, and the `selftest`
blends them by how they did on samples that it hid.

The `context` adds what other series and earlier days say. A `driver` keeps one series' channel and
context in step, for a stream's field and for each of the `columns` that `repairer` has of an array.
A series' `movement` tells whether the change across a gap can have been gradual.

Work is prompted by gaps and by counts of samples, never by calls or clocks. So the estimates do
not depend on how the input is cut, and a saved channel continues bit for bit.
"""
