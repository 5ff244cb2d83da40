# Layered over the default config by "gestaltd provider dev".
# Try: gestalt agent sessions share $(gestalt agent sessions create) --subject user:ada
providers:
  authorization:
    my-provider:
      source: ./
      default: true
