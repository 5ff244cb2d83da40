kind: authentication
source: gestaltd/providers/authentication/local
version: 0.1.0
displayName: Local user
description: One trusted user, on this computer.
entrypoint:
  artifactPath: ../../../dist/providers/authentication/local/main.js
spec:
  configSchemaPath: config.schema.json
