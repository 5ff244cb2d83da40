import {
  defineWorkflowProvider,
  IndexedDB,
  openWorkflowEngine,
  type WorkflowEngineOptions,
  WorkflowHost,
} from "gestaltd/sdk";

export const provider = defineWorkflowProvider({
  displayName: "IndexedDB",
  description: "Schedules, event triggers and runs in the daemon's own database.",
  async configure(config: WorkflowEngineOptions) {
    const db = new IndexedDB();
    const host = new WorkflowHost();
    const close = () => {
      host.close();
      db.close();
    };
    try {
      return { ...(await openWorkflowEngine(db, host, config)), close };
    } catch (error) {
      close();
      throw error;
    }
  },
});
