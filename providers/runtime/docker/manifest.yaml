kind: runtime
source: gestaltd/providers/runtime/docker
version: 0.1.0
displayName: Docker
description: Sandboxes as containers, on the Docker Engine API.
entrypoint:
  artifactPath: ../../../dist/providers/runtime/docker/main.js
spec:
  configSchemaPath: config.schema.json
