# Layered over the default config by "gestaltd provider dev", which adds this provider's source.
# Try: gestalt plugin invoke notes add -p text=milk && gestalt plugin invoke notes list
providers:
  cache:
    my-provider:
      config:
        maxEntries: 100
plugins:
  notes:
    cache: [my-provider]
