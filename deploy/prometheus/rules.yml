groups:
  - name: flowpick
    rules:
      - alert: FlowpickDown
        expr: up{job=~"flowpick.*"} == 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "flowpick at {{ $labels.instance }} does not answer"

      - alert: FlowpickNoLeader
        expr: |
          group by (job) (up{job=~"flowpick.*"})
          unless on (job) flowpick_leader{role=~"root|run"} == 1
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: "No replica of the root leads, so no new flow gets a rule and no webhook is sent"

      - alert: FlowpickNotReady
        expr: flowpick_ready == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "flowpick at {{ $labels.instance }} does not work; flowpick ready says why"

      - alert: FlowpickEtcdUnreachable
        expr: count by (job) (flowpick_etcd_up == 0)
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $value }} processes cannot reach etcd, so a failover may not work"

      - alert: FlowpickSwitchDown
        expr: max by (job, switch, datapath_id) (flowpick_switch_up) == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "Switch {{ $labels.switch }} is not monitored; /api/v1/switches says why"

      - alert: FlowpickSwitchHasProblems
        expr: max by (job, switch, datapath_id) (flowpick_switch_problems and flowpick_switch_up == 1) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Switch {{ $labels.switch }} has problems, which /api/v1/switches names"

      - alert: FlowpickViewIncomplete
        expr: max by (job, monitor) (flowpick_monitor_complete) == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "Monitor {{ $labels.monitor }} lacks a switch's data, so its alerts cannot clear"

      - alert: FlowpickLosingSamples
        expr: |
          max by (job, switch, datapath_id) (
            rate(flowpick_switch_lost_samples_total[5m])
            / (rate(flowpick_switch_lost_samples_total[5m]) + rate(flowpick_switch_samples_total[5m]))
          ) > 0.01
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $value | humanizePercentage }} of the samples of switch {{ $labels.switch }} are lost"

      - alert: FlowpickDropping
        expr: |
          increase(flowpick_dropped_total{what=~"event|history_row|rule"}[5m]) > 0
          or increase(flowpick_dropped_total{reason=~"socket_buffer_full|no_parent|too_many_flows"}[5m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "flowpick at {{ $labels.instance }} has dropped a {{ $labels.what }}: {{ $labels.reason }}"

      - alert: FlowpickRulesAreSlow
        expr: histogram_quantile(0.95, rate(flowpick_plan_latency_seconds_bucket[5m])) > 2.5
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "New count rules at {{ $labels.instance }} take more than 2.5 s"

      - alert: FlowpickWebhooksFail
        expr: flowpick_webhook_queue_length > 0 and on (job, instance) increase(flowpick_webhook_attempts_total{outcome="failed"}[5m]) > 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "Events wait at {{ $labels.instance }} for a webhook that fails"

      - alert: FlowpickHistoryFails
        expr: flowpick_history_healthy == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "flowpick at {{ $labels.instance }} cannot write its history; /api/v1/status says why"

      # Not increase(): a file that is found damaged at the start is counted before the first scrape.
      - alert: FlowpickHistoryWasDamaged
        expr: >-
          flowpick_history_files_set_aside_total > 0
          unless flowpick_history_files_set_aside_total == flowpick_history_files_set_aside_total offset 1h
        labels: { severity: warning }
        annotations:
          summary: "flowpick at {{ $labels.instance }} set a damaged history aside; /api/v1/status says where"

      - alert: FlowpickConfigurationRefused
        expr: flowpick_config_reload_failed == 1
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "flowpick at {{ $labels.instance }} refuses its new configuration, and would not start with it"

      - alert: FlowpickCertificateExpires
        expr: flowpick_certificate_expiry_time_seconds - time() < 14 * 86400
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.file }} at {{ $labels.instance }} expires within two weeks"
