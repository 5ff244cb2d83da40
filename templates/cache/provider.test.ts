import { test } from "node:test";
import { cacheContract, startProvider } from "gestaltd/testing";
import provider from "./provider.js";

for (const { name, run } of cacheContract(() => startProvider(provider))) test(name, run);
