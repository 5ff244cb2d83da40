kind: authorization
source: gestaltd/providers/authorization/indexeddb
version: 0.1.0
displayName: IndexedDB
description: Models and relationships in the daemon's own database.
entrypoint:
  artifactPath: ../../../dist/providers/authorization/indexeddb/main.js
spec:
  configSchemaPath: config.schema.json
