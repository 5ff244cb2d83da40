import { test } from "node:test";
import { authorizationContract, startProvider } from "gestaltd/testing";
import provider from "./provider.js";

for (const { name, run } of authorizationContract(() => startProvider(provider))) test(name, run);
