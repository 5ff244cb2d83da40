import { randomBytes } from "node:crypto";
import { linkSync, mkdirSync, rmSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { messageOf } from "../../sdk/errors.js";
import { homeConfigPath } from "./locate.js";
import { ConfigError } from "./problems.js";
import { errnoOf } from "./text-file.js";

/** Writes `~/.gestaltd/config.yaml` unless it exists, and gives its path. */
export function writeDefaultConfig(home: string): string {
  const file = homeConfigPath(home);
  try {
    mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
    createWhole(file, defaultConfig(randomBytes(32).toString("hex")));
    return file;
  } catch (error) {
    const message = `cannot write a default config (${messageOf(error)}); pass one with --config`;
    throw new ConfigError([{ at: { file }, message }]);
  }
}

/** Unlike a rename, a link never replaces a file, so two daemons that race agree on one key. */
function createWhole(file: string, content: string): void {
  const draft = `${file}.${randomBytes(6).toString("hex")}.tmp`;
  try {
    writeFileSync(draft, content, { mode: 0o600, flag: "wx", flush: true });
    linkSync(draft, file);
  } catch (error) {
    if (errnoOf(error) !== "EEXIST") throw error;
  } finally {
    rmSync(draft, { force: true });
  }
}

function defaultConfig(key: string): string {
  return `# Written by gestaltd on its first start, and yours to edit.
# Check it with "gestaltd validate". docs/configuration.md describes every field.
apiVersion: gestaltd.config/v4

server:
  public:
    # There is no login, so only this computer may connect.
    host: 127.0.0.1
    port: 8080
  # The root secret of this deployment. Keep it private, and back it up with the database.
  encryptionKey: "${key}"
  providers:
    indexeddb: main

providers:
  indexeddb:
    main:
      source: relationaldb
      config:
        # Relative to this file.
        dsn: sqlite://./gestalt.db

  # Grants, groups and shared sessions. They matter once there is a login.
  authorization:
    indexeddb:
      source: indexeddb

  cache:
    memory:
      source: memory

  agent:
    simple:
      source: simple
      indexeddb:
        provider: main
        db: simple_agent
      config:
        # "scripted" needs no key: it follows commands, and is not a language model.
        # For a real one, uncomment its lines below, and name it or its alias here.
        defaultModel: scripted
        # openaiApiKey: \${OPENAI_API_KEY}
        # anthropicApiKey: \${ANTHROPIC_API_KEY}
        # endpoints:
        #   ollama:
        #     api: openai-compatible
        #     baseUrl: http://127.0.0.1:11434/v1
        # aliases:
        #   fast: openai/gpt-4.1-mini
        #   deep: anthropic/claude-sonnet-4-5
        #   local: ollama/llama3.2

  # Schedules and event triggers, kept in the database.
  workflow:
    local:
      source: indexeddb
      indexeddb:
        provider: main
        db: workflow

  # The web console. Its pages for operators are at /admin, with or without this entry.
  ui:
    console:
      source: console
      path: /

runtime:
  providers:
    # Sandboxes need Linux and the bubblewrap package. "gestaltd doctor" says whether they work.
    bubblewrap:
      source: bubblewrap

plugins:
  notes:
    source: notes
    cache: [memory]

  # A REST API to try. What callers and agents send it goes to httpbin.org, a public service.
  httpbin:
    source: httpbin
`;
}
