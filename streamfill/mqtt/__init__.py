"""The MQTT client that the daemon, the replay command and the bridge share.

aiomqtt connects, subscribes and keeps the link alive. It has no manual acknowledgement and spends
a task on each message, so once the broker has accepted us a `Wire` takes over the socket, and
`packets` frames PUBLISH and PUBACK in batches. A `Link` joins the two, and tells its listener what
arrived. Nothing here stores or retries a message. Every private name of paho's is in this package.
"""
