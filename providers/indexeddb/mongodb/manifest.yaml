kind: indexeddb
source: gestaltd/providers/indexeddb/mongodb
version: 0.1.0
displayName: MongoDB
description: Durable records in MongoDB.
entrypoint:
  artifactPath: ../../../dist/providers/indexeddb/mongodb/main.js
spec:
  configSchemaPath: config.schema.json
