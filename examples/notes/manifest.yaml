kind: plugin
source: gestaltd/examples/notes
version: 0.1.0
displayName: Notes
description: Short notes, kept for each caller.
spec:
  mcp: true
