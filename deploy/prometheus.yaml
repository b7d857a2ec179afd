global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files: [alerts.yaml]

scrape_configs:
  - job_name: bci-server
    authorization:
      credentials_file: /run/secrets/token
    static_configs:
      - targets: ["127.0.0.1:8000"]
