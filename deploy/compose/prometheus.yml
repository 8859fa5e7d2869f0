global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: subgate
    dns_sd_configs:
      # A service's name resolves to each of its running containers.
      - names: [ingress, worker]
        type: A
        port: 8081
