# Layered over the default config by "gestaltd provider dev".
# Try: gestalt sandbox create --provider my-provider
runtime:
  providers:
    my-provider:
      source: ./
      config:
        allowUnisolated: true
