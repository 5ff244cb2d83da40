kind: secrets
source: gestaltd/providers/secrets/vault
version: 0.1.0
displayName: HashiCorp Vault
description: Secrets in a KV version 2 engine of Vault or OpenBao.
entrypoint:
  artifactPath: ../../../dist/providers/secrets/vault/main.js
spec:
  configSchemaPath: config.schema.json
