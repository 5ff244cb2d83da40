kind: runtime
source: example.com/my-provider
version: 0.1.0
description: Runs commands in plain folders, with no isolation.
spec:
  configSchemaPath: config.schema.json
