"""Bytes to and from the broker: TCP, perhaps TLS over it, and perhaps a websocket over that."""
