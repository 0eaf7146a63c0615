"""The demo: an embedded broker, simulated sensors behind a lossy link, and the real daemon."""
