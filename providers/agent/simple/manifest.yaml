kind: agent
source: gestaltd/providers/agent/simple
version: 0.1.0
displayName: Simple agent
description: A model and tool loop for OpenAI, Anthropic and compatible endpoints.
entrypoint:
  artifactPath: ../../../dist/providers/agent/simple/main.js
spec:
  configSchemaPath: config.schema.json
