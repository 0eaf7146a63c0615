"""The status page, its API, the metrics and the health checks.

All of it is read-only, and runs on the daemon's own event loop between messages, so it needs no
locks. Whatever could take long, such as listing ten thousand streams, works in slices.
"""
