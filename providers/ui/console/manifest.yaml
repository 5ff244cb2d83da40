kind: ui
source: gestaltd/providers/ui/console
version: 0.1.0
displayName: Console
description: The web console, for chat, plugins, tasks, sandboxes and workflows.
spec:
  assetRoot: ../../../dist/providers/ui/console
