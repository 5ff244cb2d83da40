kind: secrets
source: gestaltd/providers/secrets/azure
version: 0.1.0
displayName: Azure Key Vault
description: Secrets in one Azure key vault.
entrypoint:
  artifactPath: ../../../dist/providers/secrets/azure/main.js
spec:
  configSchemaPath: config.schema.json
