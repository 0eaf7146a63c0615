"""Logs of one payload a line: JSON Lines, line protocol, and dumps of MQTT messages.

Each line is read and edited by the format that the daemon uses for it, and bears the daemon's mark.
"""
