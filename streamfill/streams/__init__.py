"""Messages and the time go in; messages and events come out. No I/O, and no clock is read.

A Router owns a Topic for each MQTT topic. A Topic decodes payloads and owns a Stream for each
device on it. A Stream orders its samples on a Timeline, holds them while a gap is open, and has
its Fields estimate what was lost. The same input always gives the same output, which is what
makes a replay after a crash exact.
"""
