# Prometheus alert rules. They expect the scrape job to be named streamfill.
groups:
  - name: streamfill
    rules:
      - alert: StreamfillDown
        expr: up{job="streamfill"} == 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: streamfill does not answer. The broker queues up to its own limit.}

      - alert: StreamfillOffline
        expr: streamfill_online == 0
        for: 5m
        labels: {severity: critical}
        annotations: {summary: streamfill is not reading from its broker. /readyz or the log says why.}

      - alert: StreamfillJournalBlocked
        expr: streamfill_journal_blocked == 1
        for: 1m
        labels: {severity: critical}
        annotations: {summary: The journal takes no messages. Its disk or max_journal is full.}

      - alert: StreamfillSyncFails
        expr: increase(streamfill_sync_failures_total[5m]) > 0
        labels: {severity: critical}
        annotations: {summary: The journal does not reach the disk. A power cut could lose messages.}

      - alert: StreamfillStoreDamaged
        expr: streamfill_store_damaged == 1
        labels: {severity: warning}
        annotations: {summary: The store was damaged and has been mended. The log says what was lost.}

      - alert: StreamfillOutputStalled
        expr: streamfill_output_stalled == 1
        for: 5m
        labels: {severity: critical}
        annotations: {summary: The broker does not answer publishes. They wait in the journal.}

      - alert: StreamfillDropsMessages
        expr: increase(streamfill_messages_dropped_total{reason!="repeat"}[10m]) > 0
        labels: {severity: critical}
        annotations: {summary: "Messages were dropped: {{ $labels.reason }}."}

      - alert: StreamfillPublishesRefused
        expr: streamfill_messages_parked > 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: The broker refuses some output. The log names the topic.}

      - alert: StreamfillNearStreamLimit
        expr: streamfill_streams / streamfill_max_streams > 0.9
        for: 30m
        labels: {severity: warning}
        annotations: {summary: New topics may pass unrepaired. Raise max_streams.}

      - alert: StreamfillHeavyLoss
        expr: rate(streamfill_messages_lost_total[15m]) > 0.25 * rate(streamfill_messages_received_total[15m])
        for: 30m
        labels: {severity: warning}
        annotations: {summary: Over a fifth of all messages are lost before they reach the broker.}

      - alert: StreamfillFault
        expr: increase(streamfill_faults_total[1h]) > 0
        labels: {severity: warning}
        annotations: {summary: A topic was forwarded unrepaired after an internal error. See the log.}
