import type { IndexedDB } from "../../sdk/indexeddb/index.js";

export class SandboxRecords {
  constructor(readonly db: IndexedDB) {}

  async prepare(): Promise<void> {}
}
