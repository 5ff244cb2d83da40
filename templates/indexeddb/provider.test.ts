import { test } from "node:test";
import { indexedDBContract, startProvider } from "gestaltd/testing";
import provider from "./provider.js";

for (const { name, run } of indexedDBContract(() => startProvider(provider))) test(name, run);
