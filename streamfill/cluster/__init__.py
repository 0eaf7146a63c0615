"""The relay and the streams as a Quix Streams application, one relay for each Kafka partition.

A record's key is an MQTT topic. `worker` starts the application, and `sink` joins its run loop and
its store to a `Partition`, which does no I/O. The partition turns records into messages, gives each
key a `clock` made of its records' timestamps, and leaves all queues, deadlines and limits to the
relay and the streams. `alarms` says when real time may move a silent key's clock. `state` is what a
worker that takes over finds, and `bridge` is the way between MQTT and Kafka.
"""
