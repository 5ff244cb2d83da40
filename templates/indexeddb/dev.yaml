# Layered over the default config by "gestaltd provider dev", which adds this provider's source.
# Try: gestalt plugin invoke notes add -p text=milk && gestalt plugin invoke notes list
providers:
  indexeddb:
    my-provider:
      config:
        maxKeys: 10000
plugins:
  notes:
    indexeddb:
      provider: my-provider
