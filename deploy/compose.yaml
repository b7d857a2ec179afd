# The server, Prometheus and a Grafana dashboard, all on this machine's loopback. See docs/deployment.md.
#
# Every service is on the host's network. LSL finds streams by multicast and then connects to whichever ports the
# amplifier's connector chose, and neither crosses Docker's bridge.
name: bci

services:
  server:
    build: ..
    image: bci-server
    network_mode: host
    restart: unless-stopped
    init: true
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    tmpfs: [/tmp]
    environment:
      BCI_SERVER_CONFIG: /etc/bci-server/settings.toml
      BCI_SERVER_TOKEN_FILE: /run/secrets/token
    secrets: [token]
    volumes:
      - data:/data
      - ./settings.toml:/etc/bci-server/settings.toml:ro

  prometheus:
    image: prom/prometheus:v2.53.0
    network_mode: host
    restart: unless-stopped
    command:
      - --config.file=/etc/prometheus/prometheus.yaml
      - --storage.tsdb.path=/prometheus
      - --web.listen-address=127.0.0.1:9090
    secrets: [token]
    volumes:
      - metrics:/prometheus
      - ./prometheus.yaml:/etc/prometheus/prometheus.yaml:ro
      - ./alerts.yaml:/etc/prometheus/alerts.yaml:ro

  grafana:
    image: grafana/grafana:11.1.0
    network_mode: host
    restart: unless-stopped
    environment:
      GF_SERVER_HTTP_ADDR: 127.0.0.1
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_SECURITY_ADMIN_PASSWORD__FILE: /run/secrets/token
    secrets: [token]
    volumes:
      - ./grafana/datasource.yaml:/etc/grafana/provisioning/datasources/bci.yaml:ro
      - ./grafana/provider.yaml:/etc/grafana/provisioning/dashboards/bci.yaml:ro
      - ./grafana/dashboard.json:/etc/grafana/dashboards/bci.json:ro

secrets:
  token:
    file: ./token

volumes:
  data:
  metrics:
