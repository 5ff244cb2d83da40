import { IndexedDB } from "../../sdk/indexeddb/index.js";
import { hostServiceVariable } from "../../sdk/provider/protocol.js";
import { type Channel, createChannel } from "../../sdk/rpc/index.js";
import { startProvider } from "../../sdk/testing/index.js";
import { openEngine, type Settings, settingsOf } from "../../sdk/workflow/engine/engine.js";
import { defineWorkflowProvider, WorkflowHost } from "../../sdk/workflow/index.js";

/** The engine of workflow/indexeddb in this process, on the services that `env` names. */
export function startEngine(
  env: Readonly<Record<string, string>>,
  settings: Partial<Settings> = {},
  open = (channel: Channel) => new IndexedDB(channel),
) {
  const storage = createChannel(env[hostServiceVariable("INDEXEDDB")] ?? "");
  const host = createChannel(env[hostServiceVariable("WORKFLOW_HOST")] ?? "");
  const configure = async () => ({
    ...(await openEngine(open(storage), new WorkflowHost(host), {
      ...settingsOf({}),
      ...settings,
    })),
    close() {
      storage.close();
      host.close();
    },
  });
  return startProvider(defineWorkflowProvider({ configure }));
}
