# A broker and streamfill, both reachable from this host alone.
name: streamfill

services:
  mosquitto:
    image: eclipse-mosquitto:2
    restart: unless-stopped
    ports: ["127.0.0.1:1883:1883"]
    volumes:
      - ./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - mosquitto:/mosquitto/data

  streamfill:
    build: {context: .., dockerfile: deploy/Dockerfile}
    restart: unless-stopped
    depends_on: [mosquitto]
    environment:
      STREAMFILL_BROKER: mqtt://mosquitto:1883
      STREAMFILL_HTTP: 0.0.0.0:9738  # inside the container; the next line keeps it on loopback
    ports: ["127.0.0.1:9738:9738"]
    volumes:
      - ./streamfill.toml:/etc/streamfill/streamfill.toml:ro
      - state:/var/lib/streamfill
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 30s
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:9738/readyz')"]
      start_period: 2m

volumes:
  mosquitto:
  state:
