# Prometheus for one co2watch. Keep rules.yml in the same folder.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - rules.yml

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  # The rules look for this job's name. List every replica of `co2watch serve` under it.
  - job_name: co2watch
    static_configs:
      - targets: ["serve:8420"]
