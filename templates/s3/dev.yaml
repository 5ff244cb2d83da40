# Layered over the default config by "gestaltd provider dev".
# To call it, add a plugin of your own here, with "s3: [my-provider]".
providers:
  s3:
    my-provider:
      source: ./
      config:
        buckets: [files]
