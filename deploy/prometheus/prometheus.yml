global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  # The alerts expect this job name.
  - job_name: subgate
    static_configs:
      # The private listener of every process. The subgate-ingress unit has it on port 8082.
      - targets: ["127.0.0.1:8081"]
