kind: plugin
source: gestaltd/providers/plugin/models
version: 0.1.0
displayName: Model keys
description: Your own keys and logins for coding agents. It has no operations.
spec:
  surfaces: {}
  connections:
    anthropic:
      auth: { type: bearer }
    openai:
      auth: { type: bearer }
    gemini:
      auth: { type: bearer }
    copilot:
      auth: { type: bearer }
    # A login may be a file of several lines, so it is mapped to no header.
    claude-login:
      auth:
        type: manual
        credentials: [{ name: login, label: Claude Code login }]
        authMapping: { headers: {} }
    codex-login:
      auth:
        type: manual
        credentials: [{ name: login, label: Codex login }]
        authMapping: { headers: {} }
    gemini-login:
      auth:
        type: manual
        credentials: [{ name: login, label: Gemini CLI login }]
        authMapping: { headers: {} }
