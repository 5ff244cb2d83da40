kind: cache
source: gestaltd/providers/cache/valkey
version: 0.1.0
displayName: Valkey
description: A cache on a Valkey or Redis server, which replicas share.
entrypoint:
  artifactPath: ../../../dist/providers/cache/valkey/main.js
spec:
  configSchemaPath: config.schema.json
