kind: plugin
source: example.com/my-provider
version: 0.1.0
description: Greets people.
spec:
  configSchemaPath: config.schema.json
