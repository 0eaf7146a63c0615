"""The parts of a link that speak MQTT and have no socket: packets, and the state they need."""
