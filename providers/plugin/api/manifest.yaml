kind: plugin
source: gestaltd/providers/plugin/api
version: 0.1.0
spec:
  mcp: true
  surfaces: {}
