kind: authentication
source: gestaltd/providers/authentication/tokens
version: 0.1.0
displayName: API tokens
description: API tokens only, with no browser login.
entrypoint:
  artifactPath: ../../../dist/providers/authentication/tokens/main.js
spec:
  configSchemaPath: config.schema.json
