kind: agent
source: gestaltd/examples/go-agent
version: 0.1.0
displayName: Go agent
description: Follows commands, and is not a language model.
entrypoint:
  artifactPath: ./go-agent
