from streamfill.streams.detect.masks import Integers, Mask, runs

__all__ = ["Integers", "Mask", "runs"]
