"""Payloads to readings and back.

A format decodes a payload into readings: flat mappings of field names to values, one for each
device and instant. The way back edits a real payload in place and never writes one from scratch,
so spelling, spacing and order survive. A new format is a subclass of `base.Format` and one
registration in `registry`.
"""
