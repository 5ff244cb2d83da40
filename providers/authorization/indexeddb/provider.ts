import {
  defineAuthorizationProvider,
  GestaltError,
  IndexedDB,
  openAuthorizationEngine,
} from "gestaltd/sdk";

interface Config {
  readonly indexeddb?: string;
}

export const provider = defineAuthorizationProvider({
  displayName: "IndexedDB",
  description: "Models and relationships in the daemon's own database.",
  async configure({ indexeddb }: Config) {
    const db = new IndexedDB(indexeddb);
    try {
      return Object.assign(await openAuthorizationEngine(db), { close: () => db.close() });
    } catch (cause) {
      db.close();
      if (!(cause instanceof GestaltError && cause.code === "not_configured")) throw cause;
      const problem = indexeddb ? `there is no database "${indexeddb}"` : "no database is selected";
      const remedy = 'set "indexeddb" in its config to an entry of providers.indexeddb';
      throw new GestaltError("not_configured", `${problem}; ${remedy}`, { cause });
    }
  },
});
