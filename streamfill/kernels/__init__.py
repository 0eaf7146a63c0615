"""Design of interpolation kernels: the paper's, and those learned from a signal."""

from streamfill.kernels.paper import dokuchaev

__all__ = ["dokuchaev"]
