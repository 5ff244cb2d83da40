kind: secrets
source: gestaltd/providers/secrets/aws
version: 0.1.0
displayName: AWS Secrets Manager
description: Secrets in one region of AWS Secrets Manager.
entrypoint:
  artifactPath: ../../../dist/providers/secrets/aws/main.js
spec:
  configSchemaPath: config.schema.json
