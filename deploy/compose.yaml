# A server with TLS and tokens, and a Prometheus that scrapes it. First: ./make-secrets.sh secrets
services:
  mixsense:
    build: ..
    image: mixsense:0.2.0
    restart: unless-stopped
    read_only: true
    cap_drop: [ALL]
    environment:
      MIXSENSE_TLS_CERT: /run/secrets/tls.crt
      MIXSENSE_TLS_KEY: /run/secrets/tls.key
      MIXSENSE_TOKEN_FILE: /run/secrets/token
      MIXSENSE_READ_TOKEN_FILE: /run/secrets/read-token
      MIXSENSE_BACKUP_DIR: /var/lib/mixsense/backups
      MIXSENSE_LOG_FORMAT: json
    secrets: [tls.crt, tls.key, token, read-token]
    ports: ["50051:50051", "8080:8080"]
    volumes: ["mixsense:/var/lib/mixsense"]

  prometheus:
    image: prom/prometheus:v2.42.0
    restart: unless-stopped
    secrets: [tls.crt, read-token]
    # Prometheus asks for no credentials, so it stays on loopback.
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - prometheus:/prometheus

secrets:
  tls.crt: {file: secrets/tls.crt}
  tls.key: {file: secrets/tls.key}
  token: {file: secrets/token}
  read-token: {file: secrets/read-token}

volumes:
  mixsense:
  prometheus:
