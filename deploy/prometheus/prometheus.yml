# Give each flowpick network one job, with a name that starts with "flowpick": the rules and the dashboard rely on it.
global:
  scrape_interval: 5s # A longer one than a monitor's window can miss a short flow.
  evaluation_interval: 15s

rule_files:
  - rules.yml

scrape_configs:
  - job_name: flowpick
    static_configs:
      # Every aggregator, and every agent that has --listen.
      - targets: ["127.0.0.1:8400"]
    # With the token of --read-token-file, and with HTTPS:
    # authorization: { credentials_file: /etc/prometheus/flowpick.token }
    # scheme: https
    # tls_config: { ca_file: /etc/prometheus/flowpick-ca.crt }
