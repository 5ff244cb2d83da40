# Layer this over the default config, which has the "notes" plugin and the "memory" cache.
plugins:
  snapshots:
    source: ./manifest.yaml
    cache: [memory]
    invokes:
      - { plugin: notes, operation: list }
