"""Publish a recording as a lossy sensor would: `playback` makes the messages and drops some, and
`publisher` sends the rest at a steady rate.
"""
