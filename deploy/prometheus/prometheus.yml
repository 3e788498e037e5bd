# A whole config for a Prometheus that watches only ansmon. For an existing one, add the rule file
# and the job to its own lists. The rules and the dashboard expect the job's name to be ansmon.
global:
  evaluation_interval: 1m

rule_files:
  - ansmon.rules.yml

scrape_configs:
  - job_name: ansmon
    scrape_interval: 30s
    static_configs:
      - targets: ["127.0.0.1:9473"]

# Alerts reach people through an Alertmanager:
# alerting:
#   alertmanagers:
#     - static_configs:
#         - targets: ["127.0.0.1:9093"]
