# yaml-language-server: $schema=./config.schema.json
#
# A config with every section. docs/configuration.md describes each field. To try it:
#
#   export GESTALT_ENCRYPTION_KEY=$(openssl rand -hex 32)
#   gestaltd validate --config config.example.yaml
apiVersion: gestaltd.config/v4

server:
  public:
    # Without providers.authentication, whoever can connect can do everything. Keep this on loopback.
    host: 127.0.0.1
    # ${NAME} is an environment variable, or the content of the file that NAME_FILE names.
    port: ${PORT:-8080}
  # A second listener, on loopback, for /health, /ready, /metrics and the admin API.
  # management: { port: 9090 }
  # What the searchable audit log keeps. These are the defaults.
  auditLog: { maxAge: 90d, maxRecords: 1000000 }
  # The URL at which clients reach the daemon, if it is behind a proxy.
  # baseUrl: https://gestalt.example.com
  # Web pages on other origins that may call the daemon.
  allowedOrigins: []
  # Proxies whose X-Forwarded-For header is believed, as addresses or CIDR ranges.
  trustedProxies: []
  # The root secret of the deployment. Make it once, and keep it.
  encryptionKey: ${GESTALT_ENCRYPTION_KEY}
  # Keys that still decrypt while the key is changed. See "gestaltd keys rotate".
  previousEncryptionKeys: []
  # The longest life of an API token.
  apiTokenTtl: 30d
  rateLimit:
    # For one user or service account. There is no limit unless you set one.
    # subject: { requests: 600, per: 1m }
    # For one address. These are the defaults.
    login: { requests: 30, per: 1m }
    failedAuthentication: { requests: 20, per: 1m }
  # With a login, the admin API is for those who have one of these roles in this policy.
  admin:
    authorizationPolicy: staff
    allowedRoles: [admin]
  egress:
    # With "deny", a plugin reaches only the hosts in its own egress.allowedHosts. See docs/egress.md.
    defaultAction: allow
  # These are the defaults. See docs/sandboxes.md.
  sandboxes:
    idleTimeout: 5m
    ttl: 24h
    maxTtl: 30d
    maxPerSubject: 20
    maxSnapshotsPerSubject: 50
    # Without a policy, every subject may use sandboxes.
    # authorizationPolicy: staff
  # The built-in plugin "secrets" gives out these and no others. See docs/secrets.md.
  # secrets:
  #   fetchable:
  #     buffer-api-key:
  #       provider: env
  #       members: [{ group: support }]
  providers:
    # The store for the daemon's own records.
    indexeddb: main
  # These are the defaults.
  limits:
    maxBodyBytes: 1048576
    operationTimeout: 60s
    startupTimeout: 30s
    drainTimeout: 10s
    healthCheckInterval: 5s

# Who has which role. See docs/authorization.md.
authorization:
  policies:
    staff:
      # With "allow", a subject who has no role gets in too.
      default: deny
      members:
        - { subjectID: "user:ada", role: admin }
        - { email: bob@example.com, role: lead }
        - { group: support, role: agent }

providers:
  indexeddb:
    main:
      # The name of a first-party provider, or the path of a manifest or its folder.
      source: relationaldb
      config:
        # Like every path here, relative to the file that sets it.
        dsn: sqlite://./gestalt.db

  cache:
    memory:
      source: memory

  # With an entry here, callers must log in or present a token. See docs/authentication.md.
  # authentication:
  #   sso:
  #     source: oidc
  #     config:
  #       issuerUrl: https://login.example.com
  #       clientId: gestalt
  #       clientSecret: ${OIDC_CLIENT_SECRET}
  #       allowedDomains: [example.com]

  # Keeps grants, groups and shared sessions. Policies work without it.
  authorization:
    indexeddb:
      source: indexeddb
      config:
        indexeddb: main

  agent:
    simple:
      source: simple
      # An agent gets storage only if it asks.
      indexeddb:
        provider: main
        db: simple_agent
      config:
        # "scripted" needs no key: it follows commands, and is not a language model.
        defaultModel: scripted
        # openaiApiKey: ${OPENAI_API_KEY}
        # Any text may be a ref to one of providers.secrets.
        # anthropicApiKey:
        #   secret:
        #     provider: env
        #     name: anthropic-api-key
        endpoints:
          ollama:
            api: openai-compatible
            baseUrl: http://127.0.0.1:11434/v1
        aliases:
          local: ollama/llama3.2
    # Coding agents, each in a sandbox. See providers/agent/acp/README.md. With two entries here, give
    # one "default: true".
    # acp:
    #   source: acp
    #   indexeddb: {}
    #   config:
    #     defaultAgent: codex
    #     # Without this, every preset is offered.
    #     agents:
    #       codex: {}
    #       mine: { command: my-agent, args: [--acp] }
    #     # For callers who have not connected a key of their own.
    #     credentials:
    #       openai:
    #         secret: ${OPENAI_API_KEY}
  # Keeps schedules, event triggers and runs. See docs/workflows.md.
  workflow:
    local:
      source: indexeddb
      indexeddb:
        provider: main
        db: workflow
  # Web pages, each under a path. /admin is served with or without these. See docs/console.md.
  ui:
    console:
      source: console
      path: /

  secrets:
    # The secret anthropic-api-key is read from ANTHROPIC_API_KEY.
    env:
      source: env
    # One file a secret, as Docker and Kubernetes mount them.
    # mounted:
    #   source: file
    #   config:
    #     dir: /run/secrets

  telemetry:
    default:
      source: stdout
      config:
        level: info
        # The default is text on a terminal, and JSON elsewhere.
        # format: json

  audit:
    default:
      # Audit records go wherever the logs go.
      source: inherit

# Where sandboxes and hosted providers run.
runtime:
  providers:
    bubblewrap:
      source: bubblewrap
      default: true
      # The most that a sandbox may ask to reach.
      egress:
        allowedHosts: [registry.npmjs.org, pypi.org, files.pythonhosted.org]
      config:
        # For each sandbox. These are the defaults, and "gestaltd doctor" says which are enforced.
        memoryBytes: 2147483648
        maxProcesses: 512
        diskBytes: 10737418240
        # Sandboxes see the system's programs, and whatever is listed here.
        # readOnlyPaths: [/opt/toolchain]
# These run as system:config, and follow this file at each start.
workflows:
  schedules:
    weekly_note:
      cron: "0 9 * * mon"
      timezone: Europe/Paris
      paused: true
      target:
        plugin:
          name: notes
          operation: add
          input: { text: Plan the week }
  eventTriggers:
    incident_opened:
      match: { type: incident.opened }
      target:
        agent:
          prompt: Summarize this incident.

plugins:
  # Served at /api/v1/notes/<operation>.
  notes:
    source: notes
    displayName: Notes
    cache: [memory]

  # A plugin that is only a manifest. An entry's fields merge over the manifest's.
  httpbin:
    source: httpbin
    # Whether its operations are offered on /mcp.
    mcp: true
    egress:
      allowedHosts: [httpbin.org]

  # An API that has no manifest, described here. See docs/surfaces.md.
  tickets:
    source: api
    headers:
      X-Api-Version: "2"
    surfaces:
      rest:
        baseUrl: https://tickets.example.com/api
        operations:
          - name: list
            description: List tickets.
            method: GET
            path: /tickets
          - name: comment
            description: Comment on a ticket.
            method: POST
            path: /tickets/{id}/comments
            parameters:
              - { name: id, type: string }
              - { name: text, type: string, required: true }
      # A plugin may have one surface of each kind.
      # openapi: { document: ./tickets.openapi.yaml }
      # graphql: { url: https://tickets.example.com/graphql }
      # mcp: { url: https://tickets.example.com/mcp }
    allowedOperations:
      list:
        pagination: { cursorParam: after, cursor: { path: next }, resultsPath: tickets }
      comment: {}
    # Whose credential a call carries. See docs/connections.md.
    # connections:
    #   # Each caller's own, from "gestalt plugin connect tickets".
    #   default:
    #     mode: user
    #     auth:
    #       type: oauth2
    #       authorizationUrl: https://tickets.example.com/oauth/authorize
    #       tokenUrl: https://tickets.example.com/oauth/token
    #       clientId: gestalt
    #       clientSecret: ${TICKETS_CLIENT_SECRET}
    #   # One for all callers, in the operations that name this connection.
    #   bot:
    #     mode: platform
    #     auth:
    #       type: bearer
    #       token: ${TICKETS_BOT_TOKEN}

  # support:
  #   source: ./plugins/support
  #   # Checked against the schema in the plugin's manifest.
  #   config:
  #     queue: urgent
  #   # A provider does not inherit the daemon's environment.
  #   env:
  #     TZ: Europe/Berlin
  #   # Runs it in a sandbox, for code that you do not trust. See docs/hosted.md.
  #   execution:
  #     mode: hosted
  #     runtime: { provider: bubblewrap }
  #   indexeddb:
  #     objectStores: [tickets]
  #   # Without a policy, every subject may use it.
  #   authorizationPolicy: staff
  #   # The only operations that callers get.
  #   allowedOperations:
  #     tickets.list: { alias: list_tickets }
  #     tickets.close: { allowedRoles: [lead] }
  #   # The other plugins that this one may call.
  #   invokes:
  #     - plugin: notes
  #       operation: add
