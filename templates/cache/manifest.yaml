kind: cache
source: example.com/my-provider
version: 0.1.0
description: Keeps entries in memory.
spec:
  configSchemaPath: config.schema.json
