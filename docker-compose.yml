# docker compose up                    the bidder on :8080, its daily forecasts, Prometheus on :9090 and Grafana on :3000
# docker compose --profile load up     and locust on :8089
# docker compose --profile fleet up    and two bidders on one Valkey, behind a load balancer on :8081
# Every port is published on loopback only, since the example catalog has no secret on /bid.

x-bidder: &bidder
  build: .
  restart: unless-stopped
  stop_grace_period: 30s
  init: true
  # Each connection takes an open file.
  ulimits: &open-files
    nofile: {soft: 65536, hard: 65536}

x-fleet-bidder: &fleet-bidder
  <<: *bidder
  profiles: [fleet]
  depends_on:
    valkey: {condition: service_healthy}
  environment: &fleet-environment
    BIDDER_CONFIG: /config/catalog.yaml
    BIDDER_PUBLIC_URL: http://localhost:8081
    BIDDER_LEDGER: redis://:${VALKEY_PASSWORD:-example}@valkey:6379
    BIDDER_WORKERS: "2"
    BIDDER_ADMIN_TOKEN: ${BIDDER_ADMIN_TOKEN:-}

x-forecasts: &forecasts
  <<: *bidder
  command: [forecast, --all, --store, --daily]
  healthcheck: {disable: true}

services:
  bidder:
    <<: *bidder
    ports: ["127.0.0.1:8080:8080"]
    environment:
      BIDDER_CONFIG: /config/catalog.yaml
      BIDDER_PUBLIC_URL: ${BIDDER_PUBLIC_URL:-http://localhost:8080}
      BIDDER_ADMIN_TOKEN: ${BIDDER_ADMIN_TOKEN:-}
    volumes: ["./config:/config:ro", "bidder-data:/data", "jit-cache:/var/cache/bidder"]

  forecasts:
    <<: *forecasts
    depends_on:
      bidder: {condition: service_healthy}
    environment:
      BIDDER_CONFIG: /config/catalog.yaml
    volumes: ["./config:/config:ro", "bidder-data:/data", "jit-cache:/var/cache/bidder"]

  prometheus:
    image: prom/prometheus:v2.53.4
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./config/prometheus:/etc/prometheus:ro", "prometheus-data:/prometheus"]

  # Anyone who reaches it may look, and nobody can sign in.
  grafana:
    image: grafana/grafana:11.6.0
    restart: unless-stopped
    depends_on: [prometheus]
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_BASIC_ENABLED: "false"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/provisioning/dashboards/bidder.json
    volumes:
      - ./config/grafana/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./config/grafana/datasources:/etc/grafana/provisioning/datasources:ro

  locust:
    image: locustio/locust:2.48.0
    profiles: [load]
    depends_on:
      bidder: {condition: service_healthy}
    ports: ["127.0.0.1:8089:8089"]
    working_dir: /mnt
    command: [--locustfile, loadtest/locustfile.py, --host, "http://bidder:8080"]
    volumes: ["./loadtest:/mnt/loadtest:ro"]

  valkey:
    image: valkey/valkey:8.1
    profiles: [fleet]
    restart: unless-stopped
    command:
      - valkey-server
      - --appendonly
      - "yes"
      - --appendfsync
      - always
      - --maxmemory-policy
      - noeviction
      - --requirepass
      - ${VALKEY_PASSWORD:-example}
    environment:
      REDISCLI_AUTH: ${VALKEY_PASSWORD:-example}
    healthcheck:
      test: [CMD-SHELL, "valkey-cli ping | grep -q PONG"]
      interval: 2s
      retries: 30
    volumes: ["valkey-data:/data"]

  bidder-a:
    <<: *fleet-bidder
    volumes:
      - ./config:/config:ro
      - bidder-a-data:/data
      - fleet-logs:/data/logs
      - jit-cache:/var/cache/bidder

  bidder-b:
    <<: *fleet-bidder
    volumes:
      - ./config:/config:ro
      - bidder-b-data:/data
      - fleet-logs:/data/logs
      - jit-cache:/var/cache/bidder

  fleet-forecasts:
    <<: *forecasts
    profiles: [fleet]
    depends_on:
      bidder-a: {condition: service_healthy}
    environment: *fleet-environment
    volumes: ["./config:/config:ro", "fleet-logs:/data/logs", "jit-cache:/var/cache/bidder"]

  balancer:
    image: haproxy:2.8-alpine
    profiles: [fleet]
    restart: unless-stopped
    depends_on: [bidder-a, bidder-b]
    ulimits: *open-files
    ports: ["127.0.0.1:8081:8081"]
    volumes: ["./config/haproxy.cfg:/usr/local/etc/haproxy/haproxy.cfg:ro"]

volumes:
  bidder-data:
  bidder-a-data:
  bidder-b-data:
  fleet-logs:
  jit-cache:
  prometheus-data:
  valkey-data:
