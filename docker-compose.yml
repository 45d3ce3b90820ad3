# The whole service on one host. docs/deployment.md has the details.
#
#   deploy/make-secrets.sh
#   docker compose up --build --detach --scale worker=4
#
# Every port is published on loopback only. deploy/compose.tls.yml opens them to the network, with TLS.
# make-secrets.sh writes the ARCHIVE_ variables into .env. Without them there is no archive.

x-service: &service
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local

x-fqrs: &fqrs
  <<: *service
  build:
    context: .
    dockerfile: deploy/Dockerfile
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  stop_grace_period: 30s
  healthcheck:
    test: [CMD, python, -c, "import urllib.request as web; web.urlopen('http://127.0.0.1:9101/readyz', timeout=4)"]
    interval: 15s
    timeout: 5s
    start_period: 120s

x-settings: &settings
  FQRS_REDIS_URL: redis://redis:6379
  FQRS_REDIS_USERNAME: fqrs
  FQRS_REDIS_PASSWORD_FILE: /run/secrets/redis_password
  FQRS_METRICS_HOST: 0.0.0.0
  FQRS_METRICS_PORT: "9101"
  FQRS_ALLOW_UNAUTHENTICATED: metrics

services:
  gateway:
    <<: *fqrs
    command: [gateway]
    environment:
      <<: *settings
      FQRS_MQTT_URL: mqtt://mosquitto:1884
      FQRS_MQTT_USERNAME: fqrs
      FQRS_MQTT_PASSWORD_FILE: /run/secrets/mqtt_password
      FQRS_HTTP_HOST: 0.0.0.0
      FQRS_HTTP_PORT: "8080"
      FQRS_HTTP_TOKEN_FILE: /run/secrets/http_token
      FQRS_MLLP_HOST: 0.0.0.0
      FQRS_MLLP_PORT: "2575"
      FQRS_ALLOW_UNAUTHENTICATED: metrics,mllp
      FQRS_DATABASE_URL: ${ARCHIVE_URL:-off}
      FQRS_DATABASE_PASSWORD_FILE: ${ARCHIVE_PASSWORD_FILE:-}
      FQRS_DISK_PATHS: /mnt/volumes
    # An empty volume shows how full the disk of all volumes is, and none of their data.
    volumes: ["gauge:/mnt/volumes:ro"]
    secrets: [redis_password, mqtt_password, http_token, postgres_password]
    ports: ["127.0.0.1:8080:8080", "127.0.0.1:2575:2575"]
    networks: [outside, queue, archive, metrics]
    # Not on postgres: results wait for it in Redis.
    depends_on: [redis, mosquitto]

  worker:
    <<: *fqrs
    command: [worker]
    environment: *settings
    secrets: [redis_password]
    networks: [queue, metrics]
    depends_on: [redis]
    deploy:
      replicas: 2

  redis:
    <<: *service
    image: redis:7.2-alpine
    command: [redis-server, /etc/redis/redis.conf]
    volumes: ["./deploy/redis/redis.conf:/etc/redis/redis.conf:ro", "redis:/data"]
    secrets: [redis_users]
    networks: [queue]
    stop_grace_period: 60s

  mosquitto:
    <<: *service
    image: eclipse-mosquitto:2.0
    command: [sh, /etc/mosquitto/start.sh]
    volumes: ["./deploy/mosquitto:/etc/mosquitto:ro", "mosquitto:/mosquitto/data"]
    secrets: [mqtt_users]
    ports: ["127.0.0.1:1883:1883"]
    networks: [outside]
    stop_grace_period: 60s

  postgres:
    <<: *service
    profiles: [archive]
    image: postgres:17-bookworm
    command: [sh, /etc/postgresql/start.sh]
    user: "999:999"
    read_only: true
    tmpfs: [/tmp]
    shm_size: 256m
    cap_drop: [ALL]
    environment:
      PGHOST: /tmp
      PGUSER: postgres
    volumes: ["./deploy/postgres:/etc/postgresql:ro", "postgres:/var/lib/postgresql/data"]
    secrets: [postgres_password]
    networks: [archive]
    stop_grace_period: 90s
    healthcheck:
      test: [CMD, pg_isready]
      interval: 15s
      timeout: 5s
      start_period: 60s

  prometheus:
    <<: *service
    image: prom/prometheus:v3.5.0
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=90d
    volumes: ["./deploy/prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]
    ports: ["127.0.0.1:9090:9090"]
    networks: [metrics, dashboards]

  grafana:
    <<: *service
    image: grafana/grafana:12.1.0
    environment:
      GF_SECURITY_ADMIN_PASSWORD__FILE: /run/secrets/grafana_password
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/fqrs.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
    volumes:
      - ./deploy/grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./deploy/grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    secrets: [grafana_password]
    ports: ["127.0.0.1:3000:3000"]
    networks: [dashboards]
    depends_on: [prometheus]

# Redis, PostgreSQL and the workers are on internal networks only, which have no route off this host.
networks:
  outside: {}
  dashboards: {}
  queue: {internal: true}
  archive: {internal: true}
  metrics: {internal: true}

volumes:
  redis: {}
  mosquitto: {}
  postgres: {}
  gauge: {}
  prometheus: {}
  grafana: {}

secrets:
  redis_password: {file: ./deploy/secrets/redis_password}
  redis_users: {file: ./deploy/secrets/redis_users}
  mqtt_password: {file: ./deploy/secrets/mqtt_password}
  mqtt_users: {file: ./deploy/secrets/mqtt_users}
  http_token: {file: ./deploy/secrets/http_token}
  postgres_password: {file: "${ARCHIVE_SECRET:-./deploy/postgres/no-password}"}
  grafana_password: {file: ./deploy/secrets/grafana_password}
