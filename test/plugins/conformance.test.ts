import { execFile } from "node:child_process";
import { delimiter, join } from "node:path";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { sharedDaemon } from "../support/daemon.js";
import { offering } from "../support/mcp-door.js";
import { describeNeeding, type Need, program } from "../support/needs.js";
import { sharedUpstream } from "../support/upstream-server.js";

const BIN = join(import.meta.dirname, "node_modules/.bin");
/** The suite needs Node 22. The package `node` supplies it, and the daemon runs on the test's own. */
const PATH = [BIN, process.env.PATH].join(delimiter);
const NODE = program("Node", "22", ["env", `PATH=${PATH}`, "node", "--version"]);
const SUITE: Need = {
  name: "the packages of test/plugins",
  isMet: () => import("@modelcontextprotocol/conformance/package.json").then(() => true),
};

/** The others need resources, prompts, completions, logging, progress, sessions or client input. */
const SCENARIOS = [
  "server-initialize",
  "ping",
  "tools-list",
  "tools-call-simple-text",
  "tools-call-image",
  "tools-call-audio",
  "tools-call-embedded-resource",
  "tools-call-mixed-content",
  "tools-call-error",
  "json-schema-2020-12",
  "dns-rebinding-protection",
];

const text = { type: "text", text: "This is a simple text response for testing." };
const image = { type: "image", mimeType: "image/png", data: "iVBORw0KGgo=" };
const audio = { type: "audio", mimeType: "audio/wav", data: "UklGRg==" };
const resource = {
  type: "resource",
  resource: { uri: "test://embedded-resource", mimeType: "text/plain", text: "Embedded." },
};
const giving = (...content: object[]) => ({ run: () => ({ content }) });
const string = { type: "string" };

/** As plugins named `test` and `json`, these get the very names that the scenarios call. */
const TOOLS = {
  "/test": {
    simple_text: giving(text),
    image_content: giving(image),
    audio_content: giving(audio),
    embedded_resource: giving(resource),
    multiple_content_types: giving(text, image, resource),
    error_handling: { run: () => ({ isError: true, content: [text] }) },
  },
  "/json": {
    schema_2020_12_tool: {
      ...giving(text),
      inputSchema: {
        $schema: "https://json-schema.org/draft/2020-12/schema",
        type: "object",
        $defs: { address: { type: "object", properties: { street: string, city: string } } },
        properties: { name: string, address: { $ref: "#/$defs/address" } },
        additionalProperties: false,
      },
    },
  },
};

describeNeeding("the MCP conformance suite", [SUITE, NODE], () => {
  const upstream = sharedUpstream(offering(({ path }) => TOOLS[path]));
  const pluginAt = (path: string) => ({
    source: "api",
    surfaces: { mcp: { url: upstream.url + path } },
  });
  const daemon = sharedDaemon(() => ({
    overlay: { plugins: { test: pluginAt("/test"), json: pluginAt("/json") } },
  }));

  test.each(SCENARIOS)("passes %s", async (scenario) => {
    const args = ["server", "--url", `${daemon.url}/mcp`, "--scenario", scenario];
    const options = { cwd: daemon.home, env: { PATH, HOME: daemon.home }, timeout: 50_000 };
    const { stdout } = await promisify(execFile)(join(BIN, "conformance"), args, options).catch(
      (failure) => ({ stdout: `${failure.message}\n${failure.stdout}` }),
    );
    expect(stdout).toMatch(/Passed: ([1-9]\d*)\/\1, 0 failed, 0 warnings/);
    // The scenario for text would also be content with the text of an error.
    if (scenario.startsWith("tools-call"))
      expect(upstream.requests.map(({ json }) => json?.method)).toContain("tools/call");
  });
});
