global:
  scrape_interval: 10s
  evaluation_interval: 30s

rule_files:
  - alerts.yml

scrape_configs:
  # The alerts and the service dashboard expect this job name.
  - job_name: thetastream
    authorization:
      # A key with the read role. The file is blank when the service has no keys.
      credentials_file: /etc/thetastream-metrics-key
    static_configs:
      # List each replica, not a load balancer: the service's counters are per replica.
      - targets: ["thetastream:8000"]
