kind: agent
source: example.com/my-provider
version: 0.1.0
description: Repeats what it is told.
spec:
  configSchemaPath: config.schema.json
