kind: plugin
source: gestaltd/examples/notes
version: 0.1.0
displayName: Notes
description: Short notes, kept for each caller.
entrypoint:
  artifactPath: ../../dist/examples/notes/main.js
spec:
  mcp: true
