kind: indexeddb
source: gestaltd/providers/indexeddb/dynamodb
version: 0.1.0
displayName: DynamoDB
description: Durable records in an Amazon DynamoDB table.
entrypoint:
  artifactPath: ../../../dist/providers/indexeddb/dynamodb/main.js
spec:
  configSchemaPath: config.schema.json
