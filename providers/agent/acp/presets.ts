import { MCP_SERVER } from "./gestalt-tools.js";
import type { Api, Credential, Preset } from "./preset.js";

const ANTHROPIC: Api = { baseUrl: "https://api.anthropic.com", header: "x-api-key" };
const OPENAI: Api = {
  baseUrl: "https://api.openai.com/v1",
  header: "authorization",
  prefix: "Bearer ",
};
const GEMINI: Api = {
  baseUrl: "https://generativelanguage.googleapis.com",
  header: "x-goog-api-key",
};

const claude: Preset = {
  displayName: "Claude Code",
  command: "claude-agent-acp",
  args: [],
  installHint: "npm install --global @agentclientprotocol/claude-agent-acp (needs Node 22)",
  // Covers updates, telemetry and error reports.
  env: { CLAUDE_CODE_DISABLE_NONESSENTIAL_TRAFFIC: "1", ANTHROPIC_MODEL: "{model}" },
  files: {
    ".claude/settings.json": JSON.stringify({
      permissions: { defaultMode: "default", disableBypassPermissionsMode: "disable" },
    }),
  },
  credentials: [
    {
      name: "anthropic",
      api: ANTHROPIC,
      env: { ANTHROPIC_BASE_URL: "{baseUrl}", ANTHROPIC_API_KEY: "{key}" },
    },
    {
      name: "claude-login",
      variable: "CLAUDE_CODE_OAUTH_TOKEN",
      allowedHosts: ["api.anthropic.com"],
    },
  ],
};

const codexSettings = (...settings: string[]) => settings.flatMap((setting) => ["-c", setting]);

const codex: Preset = {
  displayName: "Codex",
  command: "codex-acp",
  installHint: "npm install --global @zed-industries/codex-acp",
  args: codexSettings(
    // Its own sandbox needs a user namespace, which ours refuses.
    'sandbox_mode="danger-full-access"',
    'approval_policy="untrusted"',
    'cli_auth_credentials_store="file"',
    "check_for_update_on_startup=false",
    "analytics.enabled=false",
    "feedback.enabled=false",
    "features.plugins=false",
  ),
  credentials: [
    {
      name: "openai",
      api: OPENAI,
      env: { OPENAI_API_KEY: "{key}" },
      // The built-in provider would try WebSockets first.
      files: {
        ".codex/config.toml": [
          'model_provider = "gestalt"',
          "[model_providers.gestalt]",
          'name = "OpenAI"',
          'base_url = "{baseUrl}"',
          'env_key = "OPENAI_API_KEY"',
          'wire_api = "responses"',
        ].join("\n"),
      },
    },
    {
      name: "codex-login",
      file: ".codex/auth.json",
      args: codexSettings('model_provider="openai"'),
      allowedHosts: ["chatgpt.com", "auth.openai.com"],
    },
  ],
};

const geminiSettings = (selectedType: string) => ({
  ".gemini/settings.json": JSON.stringify({
    general: { enableAutoUpdate: false, enableAutoUpdateNotification: false },
    privacy: { usageStatisticsEnabled: false },
    security: { auth: { selectedType } },
  }),
});

const gemini: Preset = {
  displayName: "Gemini CLI",
  command: "gemini",
  args: ["--acp", "--approval-mode", "default"],
  installHint: "npm install --global @google/gemini-cli",
  env: {
    GEMINI_MODEL: "{model}",
    GEMINI_SANDBOX: "false",
    // It uses no MCP server in a folder that it does not trust.
    GEMINI_CLI_TRUST_WORKSPACE: "true",
    GEMINI_CLI_NO_RELAUNCH: "true",
  },
  credentials: [
    {
      name: "gemini",
      api: GEMINI,
      env: { GOOGLE_GEMINI_BASE_URL: "{baseUrl}", GEMINI_API_KEY: "{key}" },
      files: geminiSettings("gemini-api-key"),
    },
    {
      name: "gemini-login",
      file: ".gemini/oauth_creds.json",
      files: geminiSettings("oauth-personal"),
      allowedHosts: ["cloudcode-pa.googleapis.com", "oauth2.googleapis.com", "www.googleapis.com"],
    },
  ],
};

const copilot: Preset = {
  displayName: "GitHub Copilot",
  command: "copilot",
  // The daemon asks about its own tools, and Copilot would ask a second time.
  args: ["--acp", "--disable-builtin-mcps", `--allow-tool=${MCP_SERVER}`],
  installHint: "npm install --global @github/copilot",
  env: { COPILOT_AUTO_UPDATE: "false", COPILOT_MODEL: "{model}" },
  credentials: [
    {
      name: "copilot",
      variable: "COPILOT_GITHUB_TOKEN",
      allowedHosts: ["api.github.com", "*.githubcopilot.com"],
    },
    {
      name: "anthropic",
      api: ANTHROPIC,
      defaultModel: "claude-sonnet-4-6",
      env: {
        COPILOT_OFFLINE: "true",
        COPILOT_PROVIDER_TYPE: "anthropic",
        COPILOT_PROVIDER_BASE_URL: "{baseUrl}",
        COPILOT_PROVIDER_API_KEY: "{key}",
      },
    },
  ],
};

/** `vendor` is OpenCode's name for the API, and `path` is what its client expects a base URL to end in. */
function openCodeKey(vendor: string, path: string): Pick<Credential, "env"> {
  const config = {
    model: `${vendor}/{model}`,
    enabled_providers: [vendor],
    provider: {
      [vendor]: {
        options: { baseURL: `{baseUrl}${path}`, apiKey: "{key}" },
        // It refuses a model that is neither here nor in the list that it was built with.
        models: { "{model}": {} },
      },
    },
    permission: { edit: "ask", bash: "ask", webfetch: "ask" },
    share: "disabled",
    snapshot: false,
  };
  return { env: { OPENCODE_CONFIG_CONTENT: JSON.stringify(config) } };
}

const opencode: Preset = {
  displayName: "OpenCode",
  command: "opencode",
  args: ["acp"],
  installHint: "npm install --global opencode-ai",
  env: {
    OPENCODE_DISABLE_AUTOUPDATE: "1",
    OPENCODE_DISABLE_MODELS_FETCH: "1",
    OPENCODE_DISABLE_LSP_DOWNLOAD: "1",
  },
  credentials: [
    {
      name: "anthropic",
      api: ANTHROPIC,
      defaultModel: "claude-sonnet-4-6",
      ...openCodeKey("anthropic", "/v1"),
    },
    { name: "openai", api: OPENAI, defaultModel: "gpt-5.4", ...openCodeKey("openai", "") },
    {
      name: "gemini",
      api: GEMINI,
      defaultModel: "gemini-2.5-pro",
      ...openCodeKey("google", "/v1beta"),
    },
  ],
};

export const PRESETS: Readonly<Record<string, Preset>> = {
  claude,
  codex,
  gemini,
  copilot,
  opencode,
};
