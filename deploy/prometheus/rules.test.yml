# promtool test rules deploy/prometheus/rules.test.yml
rule_files: [rules.yml]

tests:
  - name: a failover pages nobody, and the loss of both roots does
    interval: 1m
    input_series:
      - { series: 'up{job="flowpick", instance="a"}', values: 1x4 0x15 }
      - { series: 'up{job="flowpick", instance="b"}', values: 1x9 0x10 }
      - { series: 'flowpick_leader{job="flowpick", instance="a", role="root"}', values: 1x4 stale }
      - { series: 'flowpick_leader{job="flowpick", instance="b", role="root"}', values: 0x4 1x4 stale }
      - { series: 'flowpick_leader{job="flowpick", instance="c", role="middle"}', values: 1x20 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 8m
        exp_samples:
          - { labels: '{alertname="FlowpickDown"}', value: 1 }
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 12m
        exp_samples:
          - { labels: '{alertname="FlowpickDown"}', value: 2 }
          - { labels: '{alertname="FlowpickNoLeader"}', value: 1 }

  - name: a switch is down once, and only when no process sees it up
    interval: 1m
    input_series:
      - { series: 'flowpick_switch_up{job="flowpick", instance="a", switch="s1", datapath_id="1"}', values: 0x10 }
      - { series: 'flowpick_switch_up{job="flowpick", instance="b", switch="s1", datapath_id="1"}', values: 1x4 0x5 }
    alert_rule_test:
      - { eval_time: 4m, alertname: FlowpickSwitchDown, exp_alerts: [] }
      - eval_time: 7m
        alertname: FlowpickSwitchDown
        exp_alerts:
          - exp_labels: { job: flowpick, switch: s1, datapath_id: "1", severity: critical }
            exp_annotations: { summary: "Switch s1 is not monitored; /api/v1/switches says why" }

  - name: losses alert, and what normal work sheds does not
    interval: 1m
    input_series:
      - { series: 'flowpick_switch_samples_total{switch="s1"}', values: 0+900x20 }
      - { series: 'flowpick_switch_lost_samples_total{switch="s1"}', values: 0+100x20 }
      - { series: 'flowpick_switch_samples_total{switch="s2"}', values: 0+900x20 }
      - { series: 'flowpick_switch_lost_samples_total{switch="s2"}', values: 0+1x20 }
      - { series: 'flowpick_dropped_total{what="datagram", reason="socket_buffer_full"}', values: 0+5x20 }
      - { series: 'flowpick_dropped_total{what="message", reason="superseded"}', values: 0+5x20 }
      - { series: 'flowpick_dropped_total{what="event", reason="webhook_given_up"}', values: 3x20 }
    promql_expr_test:
      - expr: count by (alertname, switch, what) (ALERTS{alertstate="firing"})
        eval_time: 15m
        exp_samples:
          - { labels: '{alertname="FlowpickLosingSamples", switch="s1"}', value: 1 }
          - { labels: '{alertname="FlowpickDropping", what="datagram"}', value: 1 }

  - name: each trouble of a process alerts, and a well process does not
    interval: 1m
    input_series:
      - { series: 'flowpick_ready{instance="ill"}', values: 0x20 }
      - { series: 'flowpick_ready{instance="well"}', values: 1x20 }
      - { series: 'flowpick_etcd_up{instance="ill"}', values: 0x20 }
      - { series: 'flowpick_etcd_up{instance="well"}', values: 1x20 }
      - { series: 'flowpick_history_healthy{instance="ill"}', values: 0x20 }
      - { series: 'flowpick_history_healthy{instance="well"}', values: 1x20 }
      - { series: 'flowpick_history_files_set_aside_total{instance="ill"}', values: 1x20 }
      - { series: 'flowpick_history_files_set_aside_total{instance="well"}', values: 0x20 }
      - { series: 'flowpick_config_reload_failed{instance="ill"}', values: 1x20 }
      - { series: 'flowpick_config_reload_failed{instance="well"}', values: 0x20 }
      - { series: 'flowpick_monitor_complete{monitor="ill"}', values: 0x20 }
      - { series: 'flowpick_monitor_complete{monitor="well"}', values: 1x20 }
      - { series: 'flowpick_switch_up{switch="ill"}', values: 1x20 }
      - { series: 'flowpick_switch_problems{switch="ill"}', values: 2x20 }
      - { series: 'flowpick_webhook_queue_length{instance="ill"}', values: 3x20 }
      - { series: 'flowpick_webhook_queue_length{instance="well"}', values: 3x20 }
      - { series: 'flowpick_webhook_attempts_total{instance="ill", outcome="failed"}', values: 0+2x20 }
      - { series: 'flowpick_plan_latency_seconds_bucket{instance="ill", le="2.5"}', values: 0+1x20 }
      - { series: 'flowpick_plan_latency_seconds_bucket{instance="ill", le="5"}', values: 0+9x20 }
      - { series: 'flowpick_plan_latency_seconds_bucket{instance="ill", le="+Inf"}', values: 0+9x20 }
      - { series: 'flowpick_certificate_expiry_time_seconds{instance="ill"}', values: 86400x20 }
      - { series: 'flowpick_certificate_expiry_time_seconds{instance="well"}', values: 8640000x20 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 15m
        exp_samples:
          - { labels: '{alertname="FlowpickNotReady"}', value: 1 }
          - { labels: '{alertname="FlowpickEtcdUnreachable"}', value: 1 }
          - { labels: '{alertname="FlowpickHistoryFails"}', value: 1 }
          - { labels: '{alertname="FlowpickHistoryWasDamaged"}', value: 1 }
          - { labels: '{alertname="FlowpickConfigurationRefused"}', value: 1 }
          - { labels: '{alertname="FlowpickViewIncomplete"}', value: 1 }
          - { labels: '{alertname="FlowpickSwitchHasProblems"}', value: 1 }
          - { labels: '{alertname="FlowpickWebhooksFail"}', value: 1 }
          - { labels: '{alertname="FlowpickRulesAreSlow"}', value: 1 }
          - { labels: '{alertname="FlowpickCertificateExpires"}', value: 1 }
