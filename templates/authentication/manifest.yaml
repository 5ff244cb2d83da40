kind: authentication
source: example.com/my-provider
version: 0.1.0
description: Accepts bearer tokens that its config lists.
spec:
  configSchemaPath: config.schema.json
