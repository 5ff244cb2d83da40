import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { expect } from "vitest";
import { holderOf } from "./access.js";
import type { DaemonProcess } from "./daemon-process.js";
import { bearer, send } from "./http.js";
import { runTurn } from "./turns.js";
import type { UpstreamServer } from "./upstream-server.js";

export const format1 = (name: string) =>
  fileURLToPath(new URL(`../fixtures/format-1/${name}`, import.meta.url));

const read = (name: string) => JSON.parse(readFileSync(format1(name), "utf8"));

/** The config that the fixture was made with, on another database. */
export function format1Overlay(dsn: string, upstream: UpstreamServer) {
  const overlay = read("config.json");
  overlay.providers.indexeddb = { main: { config: { dsn } } };
  overlay.plugins.crm.surfaces.rest.baseUrl = upstream.url;
  return overlay;
}

/** That a daemon has all of the fixture's data, and can go on from it. */
export async function expectFormat1Whole(daemon: DaemonProcess, upstream: UpstreamServer) {
  const { tokens, credential, sessionId, answers } = read("expected.json");
  expect(answers).toHaveLength(13);
  for (const { caller, path, body } of answers) {
    const { json } = await send(daemon, path, { headers: bearer(tokens[caller]) });
    expect(json, path).toMatchObject(body);
  }

  const statusOf = async (caller: string, path: string, body?: object) =>
    (await holderOf(daemon, tokens[caller]).api(path, { body })).status;
  expect(await statusOf("revoked", "/notes/list")).toBe(401);
  expect(await statusOf("bob", "/notes/list")).toBe(403);
  expect(await statusOf("narrowed", "/notes/list")).toBe(200);
  expect(await statusOf("narrowed", "/notes/add", { text: "no" })).toBe(403);
  expect(await statusOf("ada", "/notes/add", { text: "yes" })).toBe(200);
  expect(await statusOf("ada", "/crm/me")).toBe(200);
  expect(upstream.last.headers.authorization).toBe(`Bearer ${credential}`);

  const ada = holderOf(daemon, tokens.ada);
  expect((await runTurn(ada, "hi", { sessionId })).turn.status).toBe("succeeded");
  expect((await ada.client.agent.sessions.transcript(sessionId)).turns).toHaveLength(2);
}
