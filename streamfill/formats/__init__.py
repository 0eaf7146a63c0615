"""Payloads to readings and back. A payload is edited in place, never written from scratch."""
