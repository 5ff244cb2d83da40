# Layered over the default config by "gestaltd provider dev".
# Try: gestalt plugin invoke notes add -p text=milk && gestalt plugin invoke notes list
providers:
  indexeddb:
    my-provider:
      source: ./
      config:
        maxKeys: 10000
plugins:
  notes:
    indexeddb:
      provider: my-provider
