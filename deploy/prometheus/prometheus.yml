global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  # The alerts and the dashboard know the job by this name.
  - job_name: penduwatch
    static_configs:
      - targets: ["penduwatch:9807"]
