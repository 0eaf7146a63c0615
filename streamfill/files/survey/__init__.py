"""Find a log's clock and its devices in the opening rows, where the names do not give them away.

`clock` finds the time and the counter, `devices` the key, and `followers` the columns that only
repeat the time. All of it goes into a `Layout`, with the settings that hold the streams to it.
"""

from streamfill.files.survey.layout import Layout
from streamfill.files.survey.surveying import own_name, survey

__all__ = ["Layout", "own_name", "survey"]
