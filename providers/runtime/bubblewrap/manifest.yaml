kind: runtime
source: gestaltd/providers/runtime/bubblewrap
version: 0.1.0
displayName: Bubblewrap
description: Sandboxes in Linux namespaces on the daemon's own machine.
entrypoint:
  artifactPath: ../../../dist/providers/runtime/bubblewrap/main.js
spec:
  configSchemaPath: config.schema.json
