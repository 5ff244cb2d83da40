# Layered over the default config by "gestaltd provider dev", which adds this provider's source.
# Try: gestalt plugin invoke my-provider greet -p name=Ada
plugins:
  my-provider:
    config:
      greeting: Hello
