kind: cache
source: gestaltd/providers/cache/memory
version: 0.1.0
displayName: Memory
description: A cache in the provider's own memory.
entrypoint:
  artifactPath: ../../../dist/providers/cache/memory/main.js
spec:
  configSchemaPath: config.schema.json
