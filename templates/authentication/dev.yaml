# Layered over the default config by "gestaltd provider dev".
# Try: GESTALT_API_KEY=not-a-real-token npx gestalt auth status
server:
  public:
    host: 127.0.0.1
providers:
  authentication:
    my-provider:
      source: ./
      config:
        users:
          - email: user@example.com
            token: not-a-real-token
            groups: [engineering]
