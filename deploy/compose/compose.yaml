# One ingress, two workers, Postgres, RabbitMQ and Prometheus, for Compose 2 or later.
# In this folder:
#
#   for name in API_KEY POSTGRES_PASSWORD RABBITMQ_PASSWORD; do
#       echo "$name=$(openssl rand -hex 32)"
#   done >.env
#   docker compose up --build
name: subgate

x-environment: &environment
  SUBGATE_API__KEYS: ${API_KEY:?}
  SUBGATE_BROKER__URL: amqp://subgate:${RABBITMQ_PASSWORD:?}@rabbitmq:5672/%2f

# Neither role needs its servers to be up when it starts, so there is no depends_on.
x-subgate: &subgate
  build:
    context: ../..
    dockerfile: deploy/Dockerfile
  configs:
    - source: subgate
      target: /etc/subgate/subgate.toml
  restart: unless-stopped
  stop_grace_period: 160s
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  ulimits:
    nofile: 65536

services:
  ingress:
    <<: *subgate
    command: [--config, /etc/subgate/subgate.toml, ingress]
    environment: *environment
    ports: ["127.0.0.1:8080:8080"]
    volumes: ["spool:/var/lib/subgate"]

  worker:
    <<: *subgate
    command: [--config, /etc/subgate/subgate.toml, worker]
    environment:
      <<: *environment
      SUBGATE_DATABASE__URL: postgres://subgate:${POSTGRES_PASSWORD:?}@postgres/subgate
    deploy:
      replicas: 2
    ports: ["127.0.0.1:8081-8082:8081"]

  postgres:
    image: postgres:15
    environment:
      POSTGRES_USER: subgate
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?}
    volumes: ["postgres:/var/lib/postgresql/data"]
    restart: unless-stopped

  rabbitmq:
    image: rabbitmq:4.0
    # RabbitMQ files its data under its host name, which must therefore stay the same.
    hostname: rabbitmq
    environment:
      RABBITMQ_DEFAULT_USER: subgate
      RABBITMQ_DEFAULT_PASS: ${RABBITMQ_PASSWORD:?}
    ports: ["127.0.0.1:5672:5672"]
    volumes: ["rabbitmq:/var/lib/rabbitmq"]
    restart: unless-stopped

  prometheus:
    image: prom/prometheus:v2.42.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ../prometheus/alerts.yml:/etc/prometheus/alerts.yml:ro
      - prometheus:/prometheus
    restart: unless-stopped

configs:
  subgate:
    file: subgate.toml

volumes:
  spool:
  postgres:
  rabbitmq:
  prometheus:
