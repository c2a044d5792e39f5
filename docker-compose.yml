# nginx in front of SNFP_REPLICAS servers that share their sessions through Redis.
#   docker compose up --build --wait
#   docker compose --profile bench run --rm bench
name: spectral-nfp

services:
  snfp:
    build: .
    image: spectral-nfp:local
    environment:
      SNFP_REDIS_URL: redis://redis:6379
      # The replicas share one machine: keep replicas x workers within its cores.
      SNFP_WORKERS: ${SNFP_WORKERS:-1}
      SNFP_API_KEY: ${SNFP_API_KEY:-}
    deploy:
      replicas: ${SNFP_REPLICAS:-2}
    healthcheck:
      test: [CMD, python3, -m, snfp_service.probe]
      interval: 5s
      timeout: 3s
      start_period: 30s
    depends_on:
      redis:
        condition: service_healthy
    stop_grace_period: 80s
    restart: unless-stopped
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]

  redis:
    image: redis:7-alpine
    # Sessions are a cache: nothing goes to disk, and the oldest make room.
    command: [redis-server, --save, "", --maxmemory, 1gb, --maxmemory-policy, allkeys-lru]
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 5s
    restart: unless-stopped

  nginx:
    image: nginx:stable-alpine
    volumes:
      - ./deploy/nginx.conf:/etc/nginx/nginx.conf:ro
    ports:
      - ${SNFP_PUBLISH:-127.0.0.1}:8000:8000
      - ${SNFP_PUBLISH:-127.0.0.1}:50051:50051
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:8000/health/ready"]
      interval: 5s
    depends_on:
      snfp:
        condition: service_healthy
        restart: true
    stop_grace_period: 80s
    restart: unless-stopped

  bench:
    profiles: [bench]
    image: spectral-nfp:local
    pull_policy: never
    command: [bench, service, --url, "http://nginx:8000", --url, "grpc://nginx:50051"]
    environment:
      SNFP_API_KEY: ${SNFP_API_KEY:-}
    # No depends_on: `run` would then bring the replicas back to this shell's SNFP_REPLICAS.
    healthcheck:
      disable: true
