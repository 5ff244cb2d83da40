import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { after, test } from "node:test";
import { runtimeContract, startProvider } from "gestaltd/testing";
import provider from "./provider.js";

const state = mkdtempSync(join(tmpdir(), "runtime-"));
process.env.GESTALT_STATE_DIR = state;
after(() => rmSync(state, { recursive: true }));

const start = () => startProvider(provider, { allowUnisolated: true });

// Take out `isolated: false` once a sandbox has a boundary, and that is tested too.
for (const { name, run } of runtimeContract(start, { isolated: false })) test(name, run);
