# A simulated market on one machine. See docs/operating/deployment.md.
name: strikeline

x-service: &service
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local

x-strikeline: &strikeline
  <<: *service
  build:
    context: .
    dockerfile: deploy/Dockerfile
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]

x-connection: &connection
  STRIKELINE_BROKERS: kafka:19092
  STRIKELINE_PREFIX: strikeline.
  STRIKELINE_RULE_SET: ${STRIKELINE_RULE_SET:-chapters}

# The image has no curl.
x-probe: &probe >-
  import http.client, sys;
  server = http.client.HTTPConnection(sys.argv[1], timeout=4);
  server.request("GET", sys.argv[2]);
  sys.exit(server.getresponse().status != 200)

x-checks: &checks
  interval: 10s
  timeout: 5s
  retries: 3
  start_period: 2m

x-worker: &worker
  <<: *strikeline
  command: [worker]
  environment:
    <<: *connection
    STRIKELINE_HTTP: 0.0.0.0:9464
    # The simulator keeps its own time. A real feed needs the default, the wall clock.
    STRIKELINE_CLOCK: event
  healthcheck:
    <<: *checks
    test: [CMD, python, -c, *probe, "127.0.0.1:9464", /readyz]
  stop_grace_period: 20s
  depends_on:
    kafka: { condition: service_healthy }

services:
  # Lets Kafka 4.2 open a volume that Kafka 4.3 wrote. It does nothing to any other, and exits.
  kafka-volume:
    <<: *strikeline
    restart: "no"
    # Kafka's user in its image.
    user: "1000:1000"
    entrypoint:
      - python
      - -c
      - import pathlib, sys; from streams.tools.broker.downgrade import downgrade; downgrade(pathlib.Path(sys.argv[1]))
    command: [/kafka]
    network_mode: none
    volumes: ["kafka:/kafka"]

  kafka:
    <<: *service
    image: apache/kafka:4.2.2
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: STACK
      KAFKA_LISTENERS: STACK://:19092,HOST://:9092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: STACK://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: STACK:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
      # With the defaults, transactions would wait for three brokers.
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      <<: *checks
      test: [CMD, /opt/kafka/bin/kafka-broker-api-versions.sh, --bootstrap-server, "kafka:19092"]
      timeout: 20s
    stop_grace_period: 1m
    depends_on:
      kafka-volume: { condition: service_completed_successfully }

  worker-1:
    <<: *worker
    ports: ["127.0.0.1:9464:9464"]

  worker-2:
    <<: *worker
    ports: ["127.0.0.1:9465:9464"]

  simulator:
    <<: *strikeline
    command: [simulate, --publish]
    environment:
      <<: *connection
      # The day before an expiry.
      STRIKELINE_START: "2026-02-19"
      STRIKELINE_DAYS: "5000"
      STRIKELINE_TICKS_PER_DAY: "30000"
      STRIKELINE_ORDERS_PER_DAY: "500"
      STRIKELINE_SPEED: "10"
    healthcheck:
      <<: *checks
      # Passes when a new tick reaches Kafka.
      test: [CMD-SHELL, "timeout 20 strikeline tail ticks --new | grep -q ."]
      interval: 30s
      timeout: 25s
    depends_on:
      worker-1: { condition: service_healthy }
      worker-2: { condition: service_healthy }

  console:
    <<: *strikeline
    command: [console]
    environment:
      <<: *connection
      STRIKELINE_LISTEN: 0.0.0.0:8470
      # The market is simulated, and so are its accounts and this rate.
      STRIKELINE_SHOW_ACCOUNTS: "true"
      STRIKELINE_INTEREST_PERCENT: "5"
    ports: ["127.0.0.1:8470:8470"]
    healthcheck:
      <<: *checks
      test: [CMD, python, -c, *probe, "127.0.0.1:8470", /healthz]
    depends_on:
      kafka: { condition: service_healthy }

  prometheus:
    <<: *service
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./deploy/prometheus/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./deploy/prometheus/alerts.yml:/etc/prometheus/alerts.yml:ro
      - prometheus:/prometheus
    healthcheck:
      <<: *checks
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:9090/-/ready"]

  grafana:
    <<: *service
    image: grafana/grafana:12.1.1
    environment:
      # Anyone on this machine may look, and nobody can log in with the default password.
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_AUTH_BASIC_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /var/lib/grafana/dashboards/market.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./deploy/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./deploy/grafana/dashboards:/var/lib/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    healthcheck:
      <<: *checks
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]
    depends_on:
      prometheus: { condition: service_healthy }

volumes:
  kafka:
  prometheus:
  grafana:
