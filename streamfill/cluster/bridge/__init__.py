"""Carry messages from MQTT to Kafka, and the workers' output back.

Neither direction writes to a disk. Each acknowledges its source only once the other side has
confirmed, so whatever a crash interrupts is delivered again.
"""
