kind: workflow
source: gestaltd/providers/workflow/indexeddb
version: 0.1.0
displayName: IndexedDB
description: Schedules, event triggers and runs in the daemon's own database.
entrypoint:
  artifactPath: ../../../dist/providers/workflow/indexeddb/main.js
spec:
  configSchemaPath: config.schema.json
