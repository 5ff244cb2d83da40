# Layered over the default config by "gestaltd provider dev", which adds this provider's source.
# Try: change the name of the secret below, and save.
providers:
  secrets:
    my-provider:
      config:
        file: example-secrets.json
plugins:
  notes:
    env:
      API_KEY:
        secret: { provider: my-provider, name: api-key }
