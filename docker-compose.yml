# docker compose up                   console on :8000, Grafana on :3000, Prometheus on :9090
# docker compose --profile demo up    the same, with simulated sensors
#
# Every port is on loopback, and no secret has a default. Keys and passwords go in .env:
# see docs/operations.md.
name: thetastream

x-common: &common
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local # Rotated, unlike the default.

services:
  thetastream:
    <<: *common
    build: .
    init: true
    cap_drop: [ALL]
    environment:
      THETASTREAM_REDIS_URL: redis://${REDIS_PASSWORD:+:${REDIS_PASSWORD}@}redis:6379
      THETASTREAM_API_KEYS: ${THETASTREAM_API_KEYS:-}
      THETASTREAM_WORKERS: ${THETASTREAM_WORKERS:-1}
      # These two apply only while there are no keys. Set keys before opening the port.
      THETASTREAM_ALLOW_ANONYMOUS: "true"
      THETASTREAM_ALLOWED_HOSTS: thetastream
    ports: ["127.0.0.1:8000:8000"]
    networks: [default, store]
    stop_grace_period: 60s
    depends_on:
      redis:
        condition: service_healthy

  redis:
    <<: *common
    image: redis:8.2.3-alpine
    command: [redis-server, /etc/redis.conf, --requirepass, "${REDIS_PASSWORD:-}"]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:-}
    volumes:
      - ./deploy/redis/redis.conf:/etc/redis.conf:ro
      - redis:/data
    networks: [store]
    healthcheck:
      # redis-cli exits 0 on an error reply too, as while the data are still loading.
      test: [CMD-SHELL, "redis-cli ping | grep -q PONG"]
      interval: 5s
      start_period: 5m

  prometheus:
    <<: *common
    image: prom/prometheus:v3.5.1
    cap_drop: [ALL]
    configs:
      - source: metrics-key
        target: /etc/thetastream-metrics-key
    volumes:
      - ./deploy/prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    ports: ["127.0.0.1:9090:9090"]
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:9090/-/ready"]
      interval: 10s
      start_period: 1m

  grafana:
    <<: *common
    image: grafana/grafana:12.3.3
    cap_drop: [ALL]
    environment:
      # Grafana ignores empty variables, so without a password grafana.ini holds.
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_ADMIN_PASSWORD:-}
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: ${GRAFANA_ADMIN_PASSWORD:+false}
      GF_AUTH_DISABLE_LOGIN_FORM: ${GRAFANA_ADMIN_PASSWORD:+false}
      GF_AUTH_ANONYMOUS_ENABLED: ${GRAFANA_ADMIN_PASSWORD:+false}
    volumes:
      - ./deploy/grafana/grafana.ini:/etc/grafana/grafana.ini:ro
      - ./deploy/grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./deploy/grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    ports: ["127.0.0.1:3000:3000"]
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]
      interval: 10s
      start_period: 2m
    depends_on: [prometheus]

  demo:
    <<: *common
    profiles: [demo]
    build: .
    init: true
    cap_drop: [ALL]
    restart: on-failure
    command: [demo, --url, "http://thetastream:8000"]
    environment:
      THETASTREAM_API_KEY: ${THETASTREAM_DEMO_KEY:-}
    healthcheck:
      disable: true # The image's check is for the service; this container only sends.
    depends_on:
      thetastream:
        condition: service_healthy

configs:
  metrics-key:
    # The line end keeps the content from being empty, in which case no file would be made.
    content: "${THETASTREAM_METRICS_KEY:-}\n"

networks:
  store:
    internal: true

volumes:
  redis:
  prometheus:
  grafana:
