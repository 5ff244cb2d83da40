kind: runtime
source: gestaltd/providers/runtime/kubernetes
version: 0.1.0
displayName: Kubernetes
description: Sandboxes as pods, or as agent-sandbox resources.
entrypoint:
  artifactPath: ../../../dist/providers/runtime/kubernetes/main.js
spec:
  configSchemaPath: config.schema.json
