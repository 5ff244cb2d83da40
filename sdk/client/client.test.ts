import { describe, expect, it } from "vitest";
import { type Answer, json, problem, startCannedApi } from "../../test/support/canned-api.js";
import { ApiError, createClient, GestaltError } from "./index.js";

async function connect(answer: Answer) {
  const api = await startCannedApi(answer);
  return { ...api, ...createClient({ url: api.url }) };
}

describe("requests", () => {
  it("keep the URL's path, and carry the key and a JSON body", async () => {
    const { url, requests } = await startCannedApi(json({ id: "s" }, 201));
    const { agent } = createClient({ url: `${url}/behind/`, apiKey: "gst_api_k" });
    expect(await agent.sessions.create({ model: "m" })).toEqual({ id: "s" });
    expect(requests).toMatchObject([
      {
        method: "POST",
        url: "/behind/api/v1/agent/sessions",
        headers: { authorization: "Bearer gst_api_k", "content-type": "application/json" },
        body: '{"model":"m"}',
      },
    ]);
  });

  it.each([
    ["a/../b", "a%2F..%2Fb"],
    ["%2e%2e", "%252e%252e"],
    ["a?b#c\\", "a%3Fb%23c%5C"],
    ["🙂", "%F0%9F%99%82"],
  ])("keep the id %s in one segment", async (id, encoded) => {
    const { agent, requests } = await connect(json({}));
    await agent.turns.cancel(id);
    expect(requests[0]?.url).toBe(`/api/v1/agent/turns/${encoded}/cancel`);
  });

  it.each(["", ".", "..", "\ud800"])("are not sent for the id %j", async (id) => {
    const { agent, requests } = await connect(json({}));
    await expect(agent.sessions.get(id)).rejects.toMatchObject({ code: "invalid_argument" });
    expect(requests).toEqual([]);
  });

  it.each([
    { url: "localhost:1" },
    { url: "http://user:secret@127.0.0.1" },
    { url: "http://127.0.0.1", apiKey: "secret\nkey" },
  ])("need sound options, and do not repeat %j", (options) => {
    expect(() => createClient(options)).toThrow(GestaltError);
    expect(() => createClient(options)).not.toThrow(/secret/);
  });
});

describe("lists", () => {
  it("take the cursor from the next link, and send it back", async () => {
    const link = '</x?cursor=old>; rel="prev", </x?limit=1&cursor=a%2Bb>; rel="next"';
    const { agent, requests } = await connect(json([{ id: "s" }], 200, { link }));
    const page = await agent.sessions.list({ limit: 1, state: undefined });
    expect(page).toEqual({ items: [{ id: "s" }], cursor: "a+b" });
    await agent.sessions.list({ cursor: page.cursor });
    expect(requests.map(({ url }) => url.split("?")[1])).toEqual(["limit=1", "cursor=a%2Bb"]);
  });

  it("have no cursor on the last page", async () => {
    const { plugins } = await connect(json([]));
    expect(await plugins.list()).toStrictEqual({ items: [] });
  });
});

describe("failures", () => {
  it.each([
    [problem(404, "not_found", "no session"), 404, "not_found", "no session"],
    [problem(412, "from_the_future", "connect"), 412, "failed_precondition", "connect"],
    [json({ error: "plain" }, 403), 403, "permission_denied", "plain"],
    [json("<html>", 503), 503, "unavailable", "the server answered HTTP 503"],
  ])("of the server are ApiErrors (%#)", async (answer, status, code, message) => {
    const { agent } = await connect(answer);
    const error = await agent.sessions.get("s").catch((error: unknown) => error);
    expect(error).toBeInstanceOf(ApiError);
    expect(error).toMatchObject({ status, code, message });
  });

  it("include a redirect, which is not followed", async () => {
    const { agent, requests } = await connect(json({}, 307, { location: "/login" }));
    await expect(agent.sessions.create()).rejects.toThrow("HTTP 307, pointing to /login");
    expect(requests).toHaveLength(1);
  });

  it("name a server that is not gestaltd", async () => {
    const { plugins } = await connect((response) => response.end("<html>"));
    await expect(plugins.list()).rejects.toThrow("is it gestaltd?");
  });

  it("name a server that is down", async () => {
    const { plugins, url, stop } = await connect(json([]));
    await stop();
    await expect(plugins.list()).rejects.toMatchObject({
      code: "unavailable",
      message: expect.stringContaining(`cannot reach ${url}`),
    });
  });

  it("include a body that is not finished by the deadline", async () => {
    const { agent } = await connect((response) => response.write("{"));
    await expect(agent.turns.get("t", { timeoutMs: 50 })).rejects.toMatchObject({
      code: "deadline_exceeded",
    });
  });

  it("include the caller's abort", async () => {
    const caller = new AbortController();
    const { agent } = await connect(() => caller.abort());
    await expect(agent.turns.get("t", { signal: caller.signal })).rejects.toMatchObject({
      code: "canceled",
    });
  });
});

describe("invoke", () => {
  it("gives the operation's own failure", async () => {
    const { plugins, requests } = await connect(json({ why: "gone" }, 404));
    expect(await plugins.invoke("notes", "a.b", { id: 1 }, { instance: "work" })).toEqual({
      status: 404,
      body: { why: "gone" },
      text: '{"why":"gone"}',
    });
    expect(requests).toMatchObject([{ url: "/api/v1/notes/a.b?_instance=work", body: '{"id":1}' }]);
  });

  it("gives an upstream's problem as a result", async () => {
    const headers = { "content-type": "application/problem+json" };
    const { plugins } = await connect(json({ type: "about:blank" }, 400, headers));
    expect(await plugins.invoke("p", "o")).toMatchObject({ body: { type: "about:blank" } });
  });

  it("leaves a body that is not JSON as text", async () => {
    const { plugins } = await connect((response) => response.end("42"));
    expect(await plugins.invoke("p", "o")).toMatchObject({ body: "42" });
  });

  it("throws the daemon's problem", async () => {
    const { plugins } = await connect(problem(503, "unavailable", "notes is down"));
    await expect(plugins.invoke("notes", "list")).rejects.toThrow("notes is down");
  });
});
