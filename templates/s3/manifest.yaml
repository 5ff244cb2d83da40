kind: s3
source: example.com/my-provider
version: 0.1.0
description: Keeps objects in memory.
spec:
  configSchemaPath: config.schema.json
