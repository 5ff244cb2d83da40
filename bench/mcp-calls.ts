import { type Benchmark, type Figure, mediansInTurns } from "./figure.js";
import { withBareServer, withDaemon } from "./subjects.js";
import { type Post, postsPerSecond } from "./wrk.js";

const ROUNDS = 5;
const SECONDS = 3;
const PLUGINS = 10;
const TOOLS = 10_000;

function echo(version: string, headers: Post["headers"], _meta?: object): Post {
  const params = { name: "notes_echo", arguments: { text: "hello" }, _meta };
  return {
    headers: {
      "Content-Type": "application/json",
      Accept: "application/json, text/event-stream",
      "MCP-Protocol-Version": version,
      ...headers,
    },
    body: JSON.stringify({ jsonrpc: "2.0", id: 1, method: "tools/call", params }),
    expected: '"structuredContent":{"text":"hello"}',
  };
}

const OF_2025 = echo("2025-11-25", {});
const OF_2026 = echo(
  "2026-07-28",
  { "Mcp-Method": "tools/call", "Mcp-Name": "notes_echo" },
  {
    "io.modelcontextprotocol/protocolVersion": "2026-07-28",
    "io.modelcontextprotocol/clientInfo": { name: "bench", version: "1.0.0" },
    "io.modelcontextprotocol/clientCapabilities": {},
  },
);

/** REST plugins, whose upstream is never called. A config file holds at most 1 MiB. */
function manyTools() {
  const operations = Array.from({ length: TOOLS / PLUGINS }, (_, at) => ({
    name: `things${at}.get`,
    description: "Get things.",
    method: "GET",
    path: `/things${at}`,
  }));
  const rest = { baseUrl: "https://api.example.com", operations };
  const plugin = { source: "api", mcp: true, surfaces: { rest } };
  return Object.fromEntries(Array.from({ length: PLUGINS }, (_, at) => [`api${at}`, plugin]));
}

/** Listing them also makes all that the daemon keeps for a tool. */
async function checkLoaded(url: string): Promise<void> {
  const { Client, StreamableHTTPClientTransport } = await import("@modelcontextprotocol/client");
  const client = new Client({ name: "bench", version: "1.0.0" });
  await client.connect(new StreamableHTTPClientTransport(new URL(`${url}/mcp`)));
  const { tools } = await client.listTools().finally(() => client.close());
  if (tools.length < TOOLS) throw new Error(`only ${tools.length} tools are loaded`);
}

const load = (url: string, post: Post) => () => postsPerSecond(`${url}/mcp`, SECONDS, post);

async function measure(bare: string, few: string, many: string): Promise<Figure[]> {
  await checkLoaded(many);
  const loads = {
    bare: load(bare, OF_2026),
    few: load(few, OF_2026),
    many: load(many, OF_2026),
    bare2025: load(bare, OF_2025),
    few2025: load(few, OF_2025),
  };
  for (const warmUp of Object.values(loads)) await warmUp();
  const rate = await mediansInTurns(ROUNDS, loads);
  const figure = (name: string, measured: number, baseline: number) => ({
    ...{ name: `\`tools/call\` ${name}`, measured, baseline },
    ...{ unit: "req/s", target: { atLeast: 0.8 } },
  });
  return [
    figure("of 2026-07-28, to a bare SDK server", rate("few"), rate("bare")),
    figure("of 2025-11-25, to a bare SDK server", rate("few2025"), rate("bare2025")),
    figure("with 10,000 more tools, to the default config", rate("many"), rate("few")),
  ];
}

/** `notes.echo` through /mcp, with metrics and audit on. */
export const mcpCalls: Benchmark = () =>
  withBareServer(
    (bare) =>
      withDaemon({ overlay: {} }, (few) =>
        withDaemon({ overlay: { plugins: manyTools() } }, (many) =>
          measure(bare, few.url, many.url),
        ),
      ),
    "mcp-server.js",
  );
