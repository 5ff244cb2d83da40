import { createHmac } from "node:crypto";
import fc from "fast-check";
import { expect, test } from "vitest";
import { verify } from "./verify.js";

const NOW = Date.parse("2030-01-01T00:00:00Z");
const scheme = {
  type: "hmac",
  secret: "secret",
  header: "signature",
  prefix: "",
  parts: [{ header: "sent" }, { text: "." }, "body"],
  timestamp: { header: "sent", maxAgeMs: 60_000, isSigned: true },
};
function request(body: Uint8Array, sent = String(NOW / 1000)) {
  const signature = createHmac("sha256", "secret").update(`${sent}.`).update(body).digest("hex");
  return { body, headers: { sent, signature }, query: new URLSearchParams() };
}

test("the example in GitHub's documentation verifies, with its prefix only", () => {
  const github = {
    ...scheme,
    secret: "It's a Secret to Everybody",
    prefix: "sha256=",
    parts: ["body"],
    timestamp: undefined,
  };
  const mac = "757107ea0eb2509fc211221cce984b8a37570b6d7586c22c46f4379c8b043e17";
  const check = (signature) =>
    verify(github, { headers: { signature }, body: Buffer.from("Hello, World!") }, NOW);
  expect(check(`sha256=${mac}`).signature.keepUntil).toBe(NOW + 24 * 3600_000);
  for (const wrong of [
    mac,
    `sha512=${mac}`,
    `sha256=${mac}00`,
    `sha256=${mac.slice(0, -2)}`,
    "sha256=",
  ])
    expect(check(wrong)).toEqual({ fault: "wrong_proof" });
});

test("any bytes verify, and none do with one bit changed", () => {
  const property = fc.property(fc.uint8Array({ minLength: 1 }), fc.nat(), (body, bit) => {
    const genuine = request(body);
    expect(verify(scheme, genuine, NOW).fault).toBeUndefined();
    const changed = Buffer.from(body);
    changed[(bit >> 3) % body.length] ^= 1 << (bit & 7);
    expect(verify(scheme, { ...genuine, body: changed }, NOW).fault).toBe("wrong_proof");
  });
  fc.assert(property, { seed: 1 });
});

test.each([NOW / 1000 - 60, NOW / 1000 + 60, NOW, "2030-01-01T01:00:30+01:00"])(
  "%s is fresh, and is remembered for as long as it stays so",
  (sent) => {
    const genuine = request(Buffer.from("{}"), String(sent));
    const { keepUntil } = verify(scheme, genuine, NOW).signature;
    expect(verify(scheme, genuine, keepUntil).fault).toBe("bad_timestamp");
  },
);

test.each([
  NOW / 1000 - 61,
  NOW / 1000 + 61,
  "",
  "NaN",
  "Infinity",
  "2030-01-01T00:00:00",
  "2030-13-01T00:00:00Z",
])("%j is not fresh", (sent) => {
  expect(verify(scheme, request(Buffer.from("{}"), String(sent)), NOW).fault).toBe("bad_timestamp");
});
