kind: plugin
source: gestaltd/examples/python-plugin
version: 0.1.0
displayName: Snapshots
description: Named copies of your notes.
entrypoint:
  artifactPath: .venv/bin/python
  args: [main.py]
