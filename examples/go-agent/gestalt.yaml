# Layer this over the default config, whose agent stays the default one.
providers:
  agent:
    simple:
      default: true
    go:
      source: ./manifest.yaml
