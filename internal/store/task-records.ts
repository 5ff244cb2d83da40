import type { IndexedDB } from "../../sdk/indexeddb/index.js";

export class TaskRecords {
  constructor(readonly db: IndexedDB) {}

  async prepare(): Promise<void> {}
}
