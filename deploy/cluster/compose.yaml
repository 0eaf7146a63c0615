# MQTT -> Kafka -> two workers -> Kafka -> MQTT, reachable from this host alone.
# Workers and bridges have /metrics and /healthz on port 9738, within the Compose network alone.
# More workers: docker compose up -d --scale worker=4
name: streamfill-cluster

x-streamfill: &streamfill
  build:
    context: ../..
    dockerfile: deploy/Dockerfile
    args: {EXTRAS: cluster}
  # Each ends with a message while Kafka, or the topic that it reads, is not there yet.
  restart: unless-stopped
  depends_on: [mosquitto, kafka]
  environment:
    STREAMFILL_BROKER: mqtt://mosquitto:1883
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  stop_grace_period: 30s

services:
  mosquitto:
    image: eclipse-mosquitto:2
    restart: unless-stopped
    ports: ["127.0.0.1:1883:1883"]
    volumes:
      - ../mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - mosquitto:/mosquitto/data

  # One node, so its disk is the only copy. In production use three, and a replication factor of 3.
  kafka:
    image: apache/kafka:4.0.0
    restart: unless-stopped
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: PLAINTEXT://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://kafka:9092
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    volumes:
      - kafka:/var/lib/kafka/data

  bridge-in:
    <<: *streamfill
    command: [bridge, in, --kafka, "kafka:9092", --input, readings, --topic, "#", --http, "0.0.0.0:9738"]

  # It needs no named volume: its state is in Kafka, and /var/lib/streamfill is only a copy.
  worker:
    <<: *streamfill
    command: [cluster, --kafka, "kafka:9092", --input, readings, --output, repaired, --http, "0.0.0.0:9738"]
    deploy: {replicas: 2}

  bridge-out:
    <<: *streamfill
    command: [bridge, out, --kafka, "kafka:9092", --output, repaired, --http, "0.0.0.0:9738"]

volumes:
  mosquitto:
  kafka:
