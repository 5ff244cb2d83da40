# Layered over the default config by "gestaltd provider dev".
# Try: change the name of the secret below, and save.
providers:
  secrets:
    my-provider:
      source: ./
      config:
        file: example-secrets.json
plugins:
  notes:
    env:
      API_KEY:
        secret: { provider: my-provider, name: api-key }
