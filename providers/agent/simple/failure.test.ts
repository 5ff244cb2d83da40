import { expect, test } from "vitest";
import { settingsOf } from "./config.js";
import { endpointsOf } from "./endpoints.js";
import { failureOf } from "./failure.js";

const config = { endpoints: { own: { baseUrl: "http://127.0.0.1:1", apiKey: "dummy-key\n" } } };
const model = { name: "own/a", endpoint: endpointsOf(settingsOf(config, "main")).get("own") };

test.each([
  [{ statusCode: 429, message: "too many tokens a minute" }, "transient", "HTTP 429"],
  [{ statusCode: 529, message: "Overloaded" }, "transient", "Overloaded"],
  [{ type: "overloaded_error", message: "Overloaded" }, "transient", "Overloaded"],
  [new TypeError("terminated"), "transient", "endpoints.own.baseUrl"],
  [
    { statusCode: 429, message: "No credit", code: "insufficient_quota" },
    "misconfigured",
    "apiKey",
  ],
  [{ statusCode: 401, message: "Incorrect key" }, "misconfigured", "endpoints.own.apiKey"],
  [{ statusCode: 400, message: "The model `a` does not exist" }, "misconfigured", '"model"'],
  [{ statusCode: 307, message: "Temporary Redirect" }, "misconfigured", "endpoints.own.baseUrl"],
  [
    { statusCode: 400, message: "prompt is too long: 9 tokens > 8 maximum" },
    "too-long",
    "9 tokens",
  ],
  [{ statusCode: 400, message: "This model's maximum context length is 8" }, "too-long", "is 8"],
  [{ statusCode: 413, message: "Payload Too Large" }, "too-long", "HTTP 413"],
  [{ statusCode: 400, message: "Bad Request", responseBody: '{"detail":"why"}' }, "refused", "why"],
  [{ statusCode: 400, message: "dummy-key may not" }, "refused", ": [key] may not"],
])("%j is %s", (error, kind, message) => {
  expect(failureOf(error, model)).toMatchObject({
    kind,
    message: expect.stringContaining(message),
  });
});

test.each([
  [{ "retry-after": "2" }, 2000],
  [{ "retry-after": "2", "retry-after-ms": "1500" }, 1500],
  [{ "retry-after": "Thu, 01 Jan 1970 00:00:00 GMT" }, undefined],
  [{ "retry-after": "soon" }, undefined],
])("reads %j as a wait of %s ms", (responseHeaders, wait) => {
  expect(failureOf({ statusCode: 429, responseHeaders }, model).retryAfterMs).toBe(wait);
});
