import { readFileSync } from "node:fs";
import { test } from "node:test";
import { secretsContract, startProvider } from "gestaltd/testing";
import provider from "./provider.js";

const file = "example-secrets.json";
const secrets = JSON.parse(readFileSync(file, "utf8"));

const start = () => startProvider(provider, { file });
for (const { name, run } of secretsContract(start, { secrets })) test(name, run);
