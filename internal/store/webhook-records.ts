import type { IndexedDB } from "../../sdk/indexeddb/index.js";

export class WebhookRecords {
  constructor(readonly db: IndexedDB) {}

  async prepare(): Promise<void> {}
}
