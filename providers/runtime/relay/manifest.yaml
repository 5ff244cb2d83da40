kind: runtime
source: gestaltd/providers/runtime/relay
version: 0.1.0
displayName: Relay
description: Sandboxes on users' own machines, which dial in with "gestalt relay".
# "gestalt relay" runs this on each machine. The daemon starts no process for the entry.
entrypoint:
  artifactPath: ../../../dist/cmd/relay/main.js
spec:
  configSchemaPath: config.schema.json
