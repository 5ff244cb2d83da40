kind: agent
source: gestaltd/providers/agent/acp
version: 0.1.0
displayName: Coding agents
description: Runs any agent that speaks the Agent Client Protocol, in a sandbox.
entrypoint:
  artifactPath: ../../../dist/providers/agent/acp/main.js
spec:
  configSchemaPath: config.schema.json
