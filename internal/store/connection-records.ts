import type { IndexedDB } from "../../sdk/indexeddb/index.js";

export class ConnectionRecords {
  constructor(readonly db: IndexedDB) {}

  async prepare(): Promise<void> {}
}
