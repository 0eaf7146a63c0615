"""Infer a log's layout from its opening rows: its clock, its devices and its derived columns.

The detectors are those of `streams.detect`, given hindsight. `clock` and `devices` add what only a
file has. All of it goes into a `Layout`, with the settings that hold the streams to it.
"""

from streamfill.files.layout.inference import infer_layout, own_name
from streamfill.files.layout.layout import Layout

__all__ = ["Layout", "infer_layout", "own_name"]
