kind: authorization
source: example.com/my-provider
version: 0.1.0
description: Keeps direct relationships in memory.
spec:
  configSchemaPath: config.schema.json
