# Layered over the default config by "gestaltd provider dev".
# Try: gestalt plugin invoke notes add -p text=milk && gestalt plugin invoke notes list
providers:
  cache:
    my-provider:
      source: ./
      config:
        maxEntries: 100
plugins:
  notes:
    cache: [my-provider]
