import { existsSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { expect, test } from "vitest";
import { sharedDaemon } from "../support/daemon.js";
import { apiOf } from "../support/http.js";
import { describeNeeding } from "../support/needs.js";

const SERVER = fileURLToPath(
  new URL("node_modules/@modelcontextprotocol/server-everything/dist/index.js", import.meta.url),
);
const INSTALLED = { name: "the packages of test/plugins", isMet: async () => existsSync(SERVER) };

describeNeeding("MCP's reference server, over stdio", [INSTALLED], () => {
  const mcp = { command: process.execPath, args: [SERVER, "stdio"], env: { GREETING: "hello" } };
  const daemon = sharedDaemon({
    overlay: { plugins: { everything: { source: "api", surfaces: { mcp } } } },
    env: { DAEMON_ONLY: "1" },
  });
  const call = (tool: string, body = {}) => apiOf(daemon)(`/everything/${tool}`, { body });

  test("lists its tools with their schemas, but none that runs only as a task", async () => {
    const { items: operations } = await daemon.client.plugins.operations("everything");
    expect(operations.find(({ id }) => id === "get-structured-content")).toMatchObject({
      inputSchema: { required: ["location"] },
      outputSchema: { properties: { temperature: { type: "number" } } },
    });
    expect(operations.map(({ id }) => id)).not.toContain("simulate-research-query");
  });

  test("has its input checked", async () => {
    expect((await call("get-sum", { a: 2, b: 3 })).json.content[0].text).toContain("is 5");
    expect(await call("get-sum", { a: 2 })).toMatchObject({
      status: 400,
      json: { detail: 'field "b" is required' },
    });
  });

  test("keeps images, resources, links, structured content and errors", async () => {
    const partOf = async (type: string, tool: string, input = {}) =>
      (await call(tool, input)).json.content.find((part) => part.type === type);
    const image = await partOf("image", "get-tiny-image");
    expect(Buffer.from(image.data, "base64").toString("latin1", 1, 4)).toBe("PNG");
    expect(
      await partOf("resource", "get-resource-reference", { resourceType: "Blob" }),
    ).toHaveProperty("resource.blob");
    expect(await partOf("resource_link", "get-resource-links", { count: 1 })).toHaveProperty("uri");
    const weather = await call("get-structured-content", { location: "Chicago" });
    expect(weather.json.structuredContent).toEqual(JSON.parse(weather.json.content[0].text));
    expect(await call("get-resource-reference", { resourceId: -1 })).toMatchObject({
      status: 422,
      json: { isError: true },
    });
  });

  test("gets its own variables, and not the daemon's", async () => {
    const env = JSON.parse((await call("get-env")).json.content[0].text);
    expect([env.GREETING, env.DAEMON_ONLY]).toEqual(["hello", undefined]);
  });

  test("is started again after it is killed, and ends with the daemon", async () => {
    const logged = (part: string) => daemon.logs().filter(({ msg }) => String(msg).includes(part));
    const pid = () => Number(logged("started the MCP server").at(-1).pid);
    await call("echo", { message: "a" });
    process.kill(pid(), "SIGKILL");
    await expect.poll(() => logged("was ended by SIGKILL")).toHaveLength(1);
    expect((await call("echo", { message: "b" })).json.content[0].text).toBe("Echo: b");
    await daemon.stop();
    expect(() => process.kill(pid(), 0)).toThrow("ESRCH");
  });
});
