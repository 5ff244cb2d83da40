kind: s3
source: gestaltd/providers/s3/s3
version: 0.1.0
displayName: S3
description: Objects in Amazon S3, or in a store with the same API.
entrypoint:
  artifactPath: ../../../dist/providers/s3/s3/main.js
spec:
  configSchemaPath: config.schema.json
