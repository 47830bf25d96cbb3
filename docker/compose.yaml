# co2watch on PostgreSQL and Redis, with its monitoring. See docs/deployment.md.
name: co2watch

x-confined: &confined
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: json-file
    options: {max-size: 10m, max-file: "5"}

x-check: &check
  interval: 15s
  timeout: 20s
  retries: 3
  start_period: 2m

x-environment: &environment
  CO2WATCH_INBOX: /inbox
  CO2WATCH_DATABASE_URL: postgresql://co2watch@postgres:5432/co2watch
  PGPASSWORD: &postgres-password ${POSTGRES_PASSWORD:?set it in docker/.env}
  CO2WATCH_BROKER_URL: redis://:${REDIS_PASSWORD:?set it in docker/.env}@redis:6379/0
  CO2WATCH_WEBHOOK_URL: ${CO2WATCH_WEBHOOK_URL:-}
  CO2WATCH_NOTIFY: ${CO2WATCH_NOTIFY:-}
  CO2WATCH_PROBE_FILE: /tmp/alive

x-part: &part
  <<: *confined
  image: co2watch:local
  pull_policy: never
  init: true # reaps the processes of a worker that was killed
  env_file: [settings.env]
  environment: *environment
  networks: [default, data]
  tmpfs: ["/tmp:size=512m,mode=1777"]
  volumes:
    - home:/var/lib/co2watch
    - type: bind
      source: ${INBOX:?set it in docker/.env to the folder that files arrive in}
      target: /inbox
      read_only: true
      bind: {create_host_path: false} # an empty folder would hide a failed mount
  depends_on:
    migrate: {condition: service_completed_successfully}
    redis: {condition: service_healthy}
  healthcheck:
    <<: *check
    test: [CMD, co2watch, probe, --max-age, "120"]
  stop_grace_period: 45s # longer than shutdown_seconds, so that unfinished jobs are handed back
  mem_limit: 1g

services:
  migrate:
    <<: *part
    build: {context: .., dockerfile: docker/Dockerfile}
    command: [migrate, --wait, "300"]
    restart: "no"
    depends_on:
      postgres: {condition: service_healthy}
    healthcheck: {disable: true}

  watch:
    <<: *part
    command: [watch]
    healthcheck:
      <<: *check
      # It is silent during a scan.
      test: [CMD, co2watch, probe, --max-age, "660"]

  work:
    <<: *part
    command: [work]
    mem_limit: 3g

  retrieve:
    <<: *part
    command: [work, --retrieval]
    mem_limit: 3g

  schedule:
    <<: *part
    command: [schedule]

  serve:
    <<: *part
    command: [serve]
    environment:
      <<: *environment
      CO2WATCH_HOST: 0.0.0.0
      CO2WATCH_PORT: "8420"
      CO2WATCH_TOKEN: ${CO2WATCH_TOKEN:-}
    ports: ["127.0.0.1:8420:8420"]
    healthcheck:
      <<: *check
      test:
        - CMD
        - python
        - -c
        - |
          import http.client, sys
          server = http.client.HTTPConnection("127.0.0.1:8420")
          server.request("GET", "/healthz")
          sys.exit(server.getresponse().status != 200)

  postgres:
    <<: *confined
    image: postgres:16-bookworm
    user: postgres
    environment:
      POSTGRES_USER: co2watch
      POSTGRES_DB: co2watch
      POSTGRES_PASSWORD: *postgres-password
      POSTGRES_INITDB_ARGS: --encoding=UTF8 --locale=C --data-checksums
    networks: [data]
    tmpfs: ["/tmp:mode=1777", "/var/run/postgresql:mode=1777"]
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      <<: *check
      # Over TCP: the server that sets up a new volume answers only on its socket.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=co2watch]
    stop_grace_period: 1m
    shm_size: 256m
    mem_limit: 2g

  redis:
    <<: *confined
    image: redis:7.4-alpine
    user: redis
    # Its messages are only hints, so it keeps nothing on disk.
    command:
      - redis-server
      - --save
      - ""
      - --maxmemory
      - 64mb
      - --requirepass
      - &redis-password ${REDIS_PASSWORD:?set it in docker/.env}
    environment:
      REDISCLI_AUTH: *redis-password
    networks: [data]
    tmpfs: ["/data:mode=1777"]
    healthcheck:
      <<: *check
      test: [CMD-SHELL, redis-cli ping | grep -q PONG]
    mem_limit: 256m

  prometheus:
    <<: *confined
    image: prom/prometheus:v3.5.0
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --web.listen-address=0.0.0.0:9090
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=90d
      - --storage.tsdb.retention.size=2GB
    volumes:
      - ../deploy/monitoring/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ../deploy/monitoring/rules.yml:/etc/prometheus/rules.yml:ro
      - prometheus:/prometheus
    ports: ["127.0.0.1:9090:9090"]
    healthcheck:
      <<: *check
      test: [CMD, wget, -q, -O, "-", "http://127.0.0.1:9090/-/ready"]
    mem_limit: 1g

  alertmanager:
    <<: *confined
    image: prom/alertmanager:v0.28.1
    command:
      - --config.file=/etc/alertmanager/alertmanager.yml
      - --web.listen-address=0.0.0.0:9093
      - --cluster.listen-address=
      - --storage.path=/alertmanager
      - --data.retention=120h
    volumes:
      - ../deploy/monitoring/alertmanager.yml:/etc/alertmanager/alertmanager.yml:ro
      - alertmanager:/alertmanager
    ports: ["127.0.0.1:9093:9093"]
    healthcheck:
      <<: *check
      test: [CMD, wget, -q, -O, "-", "http://127.0.0.1:9093/-/ready"]
    mem_limit: 256m

  grafana:
    <<: *confined
    image: grafana/grafana:12.1.0
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?set it in docker/.env}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_PLUGINS_PREINSTALL_DISABLED: "true"
    tmpfs: ["/tmp:mode=1777"]
    volumes:
      - ../deploy/monitoring/grafana/provisioning:/etc/grafana/provisioning:ro
      - ../deploy/monitoring/grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    ports: ["127.0.0.1:3000:3000"]
    healthcheck:
      <<: *check
      test: [CMD, wget, -q, -O, "-", "http://127.0.0.1:3000/api/health"]
    mem_limit: 512m

networks:
  data:
    internal: true

volumes:
  home:
  postgres:
  prometheus:
  alertmanager:
  grafana:
