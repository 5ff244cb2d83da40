# yaml-language-server: $schema=../../config.schema.json
#
# The config of every replica. The image holds this folder as /etc/gestaltd, so put your plugins and
# gestalt.lock.json beside this file. Each ${NAME} may instead come from the file that NAME_FILE names.
apiVersion: gestaltd.config/v4

server:
  public:
    host: 0.0.0.0
    port: 8080
  # For probes and Prometheus. Do not publish it: /metrics needs no credential here.
  management:
    host: 0.0.0.0
    port: 9090
  baseUrl: ${BASE_URL}
  # The proxy's address or range. If it is wrong, all clients share the proxy's rate limits.
  trustedProxies:
    - ${TRUSTED_PROXIES:-127.0.0.1}
  encryptionKey: ${GESTALT_ENCRYPTION_KEY}
  # Outside .gestaltd, so that a volume there, which sandboxes and tasks need, hides no release.
  artifactsDir: ./artifacts
  providers:
    indexeddb: main
  admin:
    authorizationPolicy: operators
  limits:
    # Requests, agents, plugins and storage stop in turn, and each may take this long. The grace
    # periods in compose.yaml and kubernetes/deployment.yaml cover all four.
    drainTimeout: 10s

authorization:
  policies:
    operators:
      default: deny
      members:
        - { subjectID: "service_account:admin", role: admin }

providers:
  ui:
    console:
      source: console
      path: /

  indexeddb:
    main:
      source: relationaldb
      config:
        dsn: ${DATABASE_URL}

  cache:
    shared:
      source: valkey
      config:
        address: ${VALKEY_ADDRESS}
        username: ${VALKEY_USERNAME:-}
        password: ${VALKEY_PASSWORD:-}
        tls: ${VALKEY_TLS:-false}

  # API tokens only. For a browser login, use "oidc" in its place.
  authentication:
    tokens:
      source: tokens

  authorization:
    indexeddb:
      source: indexeddb

  agent:
    simple:
      source: simple
      indexeddb:
        provider: main
        db: simple_agent
      config:
        # "scripted" needs no key: it follows commands, and is not a language model.
        defaultModel: ${DEFAULT_MODEL:-scripted}
        openaiApiKey: ${OPENAI_API_KEY:-}
        anthropicApiKey: ${ANTHROPIC_API_KEY:-}

  workflow:
    local:
      source: indexeddb
      indexeddb:
        provider: main
        db: workflow

# There is no sandbox runtime, since bubblewrap needs rights that this container gives up.

plugins:
  notes:
    source: notes
    cache: [shared]
