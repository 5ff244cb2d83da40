kind: indexeddb
source: gestaltd/providers/indexeddb/relationaldb
version: 0.1.0
displayName: RelationalDB
description: Durable records in a SQL database.
entrypoint:
  artifactPath: ../../../dist/providers/indexeddb/relationaldb/main.js
spec:
  configSchemaPath: config.schema.json
