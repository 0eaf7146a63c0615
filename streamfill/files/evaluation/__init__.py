"""Hide samples of a recording, repair them, and say how well that went."""
