"""The stream logic as a Quix Streams application, and the way between MQTT and Kafka."""
