kind: secrets
source: example.com/my-provider
version: 0.1.0
description: Reads secrets from a JSON file.
spec:
  configSchemaPath: config.schema.json
