"""The mathematics of interpolation kernels. Nothing here knows of streams or gaps.

A kernel is a set of taps that, slid over a signal, estimates each sample from the others. `design`
computes those of Dokuchaev (2018) for a pattern of losses and an empty band; `paper` is the
checked, public way to them, and `cache` the engine's. `regularised` softens the empty band to a
floor, for noise and crowded losses. `burg` learns a filter from the signal.
"""

from streamfill.kernels.paper import dokuchaev

__all__ = ["dokuchaev"]
