"""The MQTT client that the daemon, the replay command and the bridge share.

`negotiation.connect` finds terms that the broker accepts, and gives a `Link`: one connection, which
tells its listener what arrived. A `Session` is what outlives the connections.

aiomqtt writes CONNECT and the subscriptions, but has no socket of its own. It has no manual
acknowledgement, spends a task on each message, and takes a slow link for a dead one. So `transport`
moves the bytes, and `protocol` frames the traffic in batches and decides when to give up. No
message is stored or retried here. Every private name of paho's is in `protocol.control`.
"""
