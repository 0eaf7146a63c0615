rule_files: [../../deploy/alerts.yaml]
tests:
  - interval: 1m
    input_series:
      - {series: 'streamfill_messages_dropped_total{reason="repeat"}', values: 0+5x20}
      - {series: 'streamfill_messages_dropped_total{reason="overload"}', values: 0x10 3x10}
    alert_rule_test:
      - {alertname: StreamfillDropsMessages, eval_time: 9m, exp_alerts: []}
      - alertname: StreamfillDropsMessages
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: critical, reason: overload}
            exp_annotations: {summary: "Messages were dropped: overload."}
