from streamfill.streams.records import Estimate, Sample

__all__ = ["Estimate", "Sample"]
