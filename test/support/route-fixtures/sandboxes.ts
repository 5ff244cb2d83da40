import type { Client } from "../../../sdk/client/index.js";
import type { Call, Cast, RouteFixture } from "./fixture.js";

type Prepare = (sandboxes: Client["sandboxes"], id: string) => Call | Promise<Call>;

const ofSandbox = (prepare: Prepare = () => ({})): RouteFixture => ({
  for: "owner",
  // A token that is narrowed to another plugin is refused before any sandbox is looked for.
  narrowed: 403,
  async call({ owner: { client } }) {
    const { id } = await client.sandboxes.create();
    const call = await prepare(client.sandboxes, id);
    return { ...call, params: { sandboxId: id, ...call.params } };
  },
});
const withBody = (body: object) => ofSandbox(() => ({ body }));
const ofFile = ofSandbox(async ({ files }, id) => {
  await files.write(id, "file", "text");
  return { query: { path: "file" } };
});

const newSandbox = async ({ owner }: Cast) => (await owner.client.sandboxes.create()).id;
const newSnapshot = async (cast: Cast) =>
  (await cast.owner.client.sandboxes.snapshots.create(await newSandbox(cast))).id;

export const SANDBOXES: Readonly<Record<string, RouteFixture>> = {
  listRuntimes: { for: "subjects", narrowed: 200 },
  createSandbox: { for: "subjects" },
  recommendRuntime: { for: "subjects" },
  listSandboxes: { for: "subjects", call: async (cast) => ({ private: await newSandbox(cast) }) },
  getSandbox: ofSandbox(),
  deleteSandbox: ofSandbox(),
  suspendSandbox: ofSandbox(),
  resumeSandbox: ofSandbox(),
  execInSandbox: withBody({ command: "true" }),
  streamSandboxCommand: withBody({ command: "true" }),
  pipeSandboxCommand: withBody({ command: "true" }),
  runInSandbox: withBody({ code: "true", runtime: "shell" }),
  readSandboxFile: ofFile,
  writeSandboxFile: ofSandbox(() => ({ query: { path: "file" }, body: {} })),
  removeSandboxFile: ofFile,
  listSandboxDirectory: ofSandbox(),
  makeSandboxDirectory: ofSandbox(() => ({ query: { path: "folder" } })),
  createSnapshot: ofSandbox(),
  listSnapshots: { for: "subjects", call: async (cast) => ({ private: await newSnapshot(cast) }) },
  deleteSnapshot: ofSandbox(async ({ snapshots }, id) => ({
    params: { snapshotId: (await snapshots.create(id)).id },
  })),
  createSandboxRef: ofSandbox(),
  revokeSandboxRef: ofSandbox(async ({ refs }, id) => ({
    params: { refId: (await refs.create(id)).id },
  })),
  exposeSandboxPort: ofSandbox(() => ({ params: { port: "8000" } })),
  getSandboxMetrics: ofSandbox(),
  getSandboxTranscript: ofSandbox(),
  runStressTest: { for: "subjects", call: () => ({ body: { sampleSize: 1 } }) },
  appendSandboxInput: withBody({ content: "hello" }),
};
