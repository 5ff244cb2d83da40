kind: secrets
source: gestaltd/providers/secrets/infisical
version: 0.1.0
displayName: Infisical
description: Secrets in one folder of an Infisical project.
entrypoint:
  artifactPath: ../../../dist/providers/secrets/infisical/main.js
spec:
  configSchemaPath: config.schema.json
