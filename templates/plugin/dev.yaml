# Layered over the default config by "gestaltd provider dev".
# Try: gestalt plugin invoke my-provider greet -p name=Ada
plugins:
  my-provider:
    source: ./
    cache: [memory]
    config:
      greeting: Hello
