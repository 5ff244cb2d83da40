kind: indexeddb
source: example.com/my-provider
version: 0.1.0
description: Keeps records in memory.
spec:
  configSchemaPath: config.schema.json
