kind: secrets
source: gestaltd/providers/secrets/google
version: 0.1.0
displayName: Google Secret Manager
description: Secrets in one project of Google Cloud Secret Manager.
entrypoint:
  artifactPath: ../../../dist/providers/secrets/google/main.js
spec:
  configSchemaPath: config.schema.json
