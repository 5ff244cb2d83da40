import { execFileSync } from "node:child_process";
import { randomUUID } from "node:crypto";
import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { defineProvider } from "@computesdk/provider";
import { Machines } from "./machines.js";

const machinesOf = ({ folder }) => new Machines(join(folder, "machines"));
const handleOf = (config, id) => ({ sandbox: { id, machines: machinesOf(config) }, sandboxId: id });
const copy = (from, to) => execFileSync("cp", ["-a", join(from, "workspace"), to]);

/** A ComputeSDK provider on local processes. A file named `fail-<step>` in its folder breaks that step. */
export const local = defineProvider({
  name: "local",
  methods: {
    sandbox: {
      async create(config, { metadata, snapshotId }) {
        const [machines, id] = [machinesOf(config), randomUUID()];
        machines.make(id);
        writeFileSync(join(machines.homeOf(id), ".labels"), JSON.stringify(metadata));
        if (snapshotId) copy(join(config.folder, "snapshots", snapshotId), machines.homeOf(id));
        failAt(config, "create");
        return handleOf(config, id);
      },
      getById: async (config, id) => (machinesOf(config).has(id) ? handleOf(config, id) : null),
      list: async (config) =>
        machinesOf(config)
          .ids()
          .map((id) => handleOf(config, id)),
      async destroy(config, id) {
        failAt(config, "destroy");
        machinesOf(config).remove(id);
      },
      runCommand: ({ id, machines }, line) => machines.run(id, line),
      getInfo: async ({ id, machines }) => ({
        metadata: JSON.parse(readFileSync(join(machines.homeOf(id), ".labels"), "utf8")),
      }),
      filesystem: { writeFile: async (_sandbox, path, text) => writeFileSync(path, text) },
    },
    snapshot: {
      async create(config, sandboxId) {
        const id = randomUUID();
        mkdirSync(join(config.folder, "snapshots", id), { recursive: true });
        copy(machinesOf(config).homeOf(sandboxId), join(config.folder, "snapshots", id));
        return { id };
      },
      delete: async ({ folder }, id) => rmSync(join(folder, "snapshots", id), { recursive: true }),
    },
  },
});

function failAt({ folder, apiKey }, step) {
  if (existsSync(join(folder, `fail-${step}`))) throw new Error(`no answer to ${apiKey}`);
}
