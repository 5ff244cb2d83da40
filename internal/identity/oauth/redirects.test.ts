import { expect, test } from "vitest";
import { redirectFault, redirectMatches } from "./redirects.js";

test.each([
  "https://client.example/callback?a=b",
  "http://localhost:3118/callback",
  "http://127.0.0.1:33418",
  "http://[::1]/",
  "cursor://anysphere.cursor-mcp/oauth/callback",
  "com.example.app:/callback",
])("%s may be registered", (uri) => expect(redirectFault(uri)).toBeUndefined());

test.each([
  "javascript:alert(1)",
  "JavaScript://a/%0aalert(1)",
  " javascript://a/",
  "java\tscript://a/",
  "data:/text/html,a",
  "file:///a",
  "http://client.example/",
  "http://localhost.client.example/",
  "http://localhost@client.example/",
  "https://trusted.example@client.example/",
  "https://client.example\\@trusted.example/",
  "https://client.example/#",
  "https://client.example/\r\nSet-Cookie:a=b",
  "https://clïent.example/",
  "//client.example/",
  "https://",
  "",
])("%j may not", (uri) => expect(redirectFault(uri)).toBeDefined());

test.each([
  ["http://localhost:1/a", "http://localhost:2/a", true],
  ["http://127.0.0.1/a?b", "http://127.0.0.1:2/a?b", true],
  ["http://[::1]:1", "http://[::1]", true],
  ["http://localhost:1/a", "http://127.0.0.1:1/a", false],
  ["http://localhost:1/a", "http://localhost:1/a/", false],
  ["http://localhost:1/a", "http://localhost:1/b/../a", false],
  ["http://localhost:1/a", "http://localhost:1/a?b", false],
  ["http://localhost/a", "http://localhost:99999/a", false],
  ["http://localhost/a", "http://localhost:1@client.example/a", false],
  ["https://client.example/a", "https://client.example:8443/a", false],
  ["https://client.example/a", "https://CLIENT.example/a", false],
])("having registered %s, asking for %s is %s", (registered, asked, expected) =>
  expect(redirectMatches(registered, asked)).toBe(expected),
);
