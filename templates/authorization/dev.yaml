# Layered over the default config by "gestaltd provider dev".
# This version of the daemon refuses providers.authorization, so try the provider with "npm test".
# providers:
#   authorization:
#     my-provider:
#       source: ./
