# The demo with Prometheus and Grafana. Every port is published on loopback only.
name: realitycheck
services:
  realitycheck:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    command: ["demo", "--listen", "0.0.0.0:19570", "--allow-unauthenticated"]
    read_only: true
    cap_drop: [ALL]
    ports: ["127.0.0.1:19570:19570"]

  prometheus:
    image: prom/prometheus:v3.5.0
    volumes:
      - ./prometheus:/etc/prometheus:ro
    ports: ["127.0.0.1:9090:9090"]

  grafana:
    image: grafana/grafana:12.1.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/realitycheck.json
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboard.json:/etc/grafana/dashboards/realitycheck.json:ro
    ports: ["127.0.0.1:3000:3000"]
