scrape_configs:
  - job_name: mixsense
    scrape_interval: 15s
    scheme: https
    tls_config:
      ca_file: /run/secrets/tls.crt
    authorization:
      credentials_file: /run/secrets/read-token
    static_configs:
      - targets: ["mixsense:8080"]
