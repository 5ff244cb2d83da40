import fc from "fast-check";
import { expect, test } from "vitest";
import { localRateLimiter, networkOf } from "./rate-limiter.js";

test("it admits a burst and then the rate, and a wait that it names is enough", () => {
  const gaps = fc.array(fc.nat(300), { maxLength: 200, size: "max" });
  fc.assert(
    fc.property(fc.integer({ min: 1, max: 20 }), gaps, (requests, gaps) => {
      let now = 0;
      const limiter = localRateLimiter({ requests, perMs: 10_000 }, () => now);
      for (let burst = 0; burst < requests; burst++) expect(limiter.take("a")).toBe(0);
      let admitted = 0;
      for (const gap of gaps) {
        now += gap;
        if (limiter.take("a") === 0) admitted++;
      }
      expect(admitted).toBeLessThanOrEqual((now * requests) / 10_000);
      expect(limiter.take("b")).toBe(0);
      now += Math.ceil(limiter.peek("a")) + 1;
      expect(limiter.take("a")).toBe(0);
    }),
    { seed: 1 },
  );
});

test("it forgets the keys that were idle longest", () => {
  const limiter = localRateLimiter({ requests: 1, perMs: 1000 }, () => 0);
  for (let key = 0; key <= 100_000; key++) limiter.take(String(key));
  expect([limiter.peek("0"), limiter.peek("1")]).toEqual([0, 1000]);
});

test.each([
  ["192.0.2.1", "192.0.2.1"],
  ["::ffff:192.0.2.1", "192.0.2.1"],
  ["2001:db8:1:2:3:4:5:6", "2001:db8:1:2::/64"],
  ["2001:0DB8:1:2::9", "2001:db8:1:2::/64"],
  ["2001::1:2:3:4:5", "2001:0:0:1::/64"],
  ["::1", "0:0:0:0::/64"],
])("%s counts as %s", (address, network) => {
  expect(networkOf(address)).toBe(network);
});
