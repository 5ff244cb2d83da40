import { test } from "node:test";
import { s3Contract, startProvider } from "gestaltd/testing";
import provider from "./provider.js";

const cases = s3Contract(() => startProvider(provider), { bucket: "files", presign: false });
for (const { name, run } of cases) test(name, run);
