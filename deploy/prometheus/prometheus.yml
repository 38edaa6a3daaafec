global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: pulsewise
    static_configs:
      # For `pulsewise run`, the one target is its http.listen: 127.0.0.1:9710.
      - targets: ["source:9710", "integrate:9710", "quality:9710", "archive:9710"]
