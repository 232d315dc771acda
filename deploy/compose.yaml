# Beside this file: task/task.json with its data, tls/fullchain.pem and tls/key.pem, and a .env that sets the three
# secrets below. Clients join https://HOST; the dashboard is at http://127.0.0.1:8080 on the host alone.
x-steelyard: &steelyard
  build: { context: .., dockerfile: deploy/Dockerfile }
  init: true
  # Docker does not apply on-failure after a reboot. With --stay a finished run does not exit, so it does not loop.
  restart: unless-stopped
  depends_on: [redis]

services:
  redis:
    image: redis:7
    command: [redis-server, --save, "", --requirepass, "${STEELYARD_REDIS_PASSWORD:?}"]
    restart: unless-stopped

  coordinator:
    <<: *steelyard
    command: [serve, /task/task.json, --out, /runs/run, --host, 0.0.0.0, --redis, "redis://redis:6379", --stay]
    environment:
      STEELYARD_TOKEN: ${STEELYARD_TOKEN:?}
      STEELYARD_OPERATOR_TOKEN: ${STEELYARD_OPERATOR_TOKEN:?}
      STEELYARD_REDIS_PASSWORD: ${STEELYARD_REDIS_PASSWORD:?}
    ports: ["127.0.0.1:8080:8080"]
    volumes: ["./task:/task:ro", "runs:/runs"]

  gateway:
    <<: *steelyard
    command: [gateway, --host, 0.0.0.0, --trust-proxy, --redis, "redis://redis:6379"]
    environment:
      STEELYARD_REDIS_PASSWORD: ${STEELYARD_REDIS_PASSWORD:?}
    ulimits: { nofile: 65536 }
    deploy: { replicas: 2 }

  proxy:
    image: nginx:stable
    restart: unless-stopped
    depends_on: [gateway]
    ports: ["443:443"]
    ulimits: { nofile: 131072 }
    volumes: ["./nginx.conf:/etc/nginx/nginx.conf:ro", "./tls:/tls:ro"]

volumes:
  runs:
