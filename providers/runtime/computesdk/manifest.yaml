kind: runtime
source: gestaltd/providers/runtime/computesdk
version: 0.1.0
displayName: ComputeSDK
description: Sandboxes at a hosted vendor, through a ComputeSDK provider package or AWS AgentCore.
entrypoint:
  artifactPath: ../../../dist/providers/runtime/computesdk/main.js
spec:
  configSchemaPath: config.schema.json
