kind: workflow
source: gestaltd/providers/workflow/temporal
version: 0.1.0
displayName: Temporal
description: Schedules and runs on Temporal.
entrypoint:
  artifactPath: ../../../dist/providers/workflow/temporal/main.js
spec:
  configSchemaPath: config.schema.json
