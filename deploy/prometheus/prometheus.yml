global:
  # Shorter than a cycle, so that every part's tau is seen.
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: grindgate
    static_configs:
      - targets: ["grindgate:9470"]
    # With `http.token` set:
    # authorization: { credentials_file: /etc/prometheus/grindgate-token }
