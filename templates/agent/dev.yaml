# Layered over the default config by "gestaltd provider dev".
# Try: gestalt agent --tool notes, and say "hello", "ask" or "call notes.list".
providers:
  agent:
    simple: null
    my-provider:
      source: ./
      # Where the SDK keeps sessions and turns. A real config needs this line too.
      indexeddb: {}
      config:
        prefix: "You said:"
