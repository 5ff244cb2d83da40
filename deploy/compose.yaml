# Three replicas behind nginx, on PostgreSQL and Valkey. docs/deploy.md says how to start it.
name: gestalt

services:
  proxy:
    image: nginx:stable
    restart: unless-stopped
    # Plain HTTP, so only for this machine. Add TLS to nginx.conf before you publish it further.
    ports: ["127.0.0.1:8080:8080"]
    volumes: ["./nginx.conf:/etc/nginx/conf.d/default.conf:ro"]
    networks: [front]
    depends_on:
      gestaltd: { condition: service_healthy }

  gestaltd:
    build: { context: .., dockerfile: deploy/Dockerfile }
    restart: unless-stopped
    deploy:
      replicas: 3
    environment:
      BASE_URL: ${BASE_URL:-http://localhost:8080}
      TRUSTED_PROXIES: 172.28.0.0/24
      GESTALT_ENCRYPTION_KEY: ${GESTALT_ENCRYPTION_KEY:?set it in deploy/.env}
      DATABASE_URL: postgres://gestalt:${POSTGRES_PASSWORD:?set it in deploy/.env}@postgres/gestalt
      VALKEY_ADDRESS: valkey:6379
      VALKEY_PASSWORD: ${VALKEY_PASSWORD:?set it in deploy/.env}
      DEFAULT_MODEL: ${DEFAULT_MODEL:-}
      OPENAI_API_KEY: ${OPENAI_API_KEY:-}
      ANTHROPIC_API_KEY: ${ANTHROPIC_API_KEY:-}
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 60s
    networks: [front, data]
    depends_on:
      postgres: { condition: service_healthy }
      valkey: { condition: service_healthy }

  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: gestalt
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in deploy/.env}
    volumes: ["postgres:/var/lib/postgresql/data"]
    networks: [data]
    healthcheck:
      # Over TCP, since the server that first fills the volume listens only on a socket.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=gestalt]
      interval: 2s
      retries: 30

  valkey:
    image: valkey/valkey:8
    restart: unless-stopped
    user: valkey
    environment:
      VALKEY_PASSWORD: ${VALKEY_PASSWORD:?set it in deploy/.env}
    # Its config comes on standard input, which keeps the password out of the process list.
    command:
      - sh
      - -c
      - |
        exec valkey-server - <<END
        requirepass $$VALKEY_PASSWORD
        maxmemory 256mb
        maxmemory-policy allkeys-lru
        save ""
        END
    networks: [data]
    healthcheck:
      test: [CMD-SHELL, "REDISCLI_AUTH=$$VALKEY_PASSWORD valkey-cli ping | grep -q PONG"]
      interval: 2s
      retries: 30

networks:
  front:
    ipam:
      config: [{ subnet: 172.28.0.0/24 }]
  data:
    internal: true

volumes:
  postgres: {}
