import { describe, expect, onTestFinished, test } from "vitest";
import { provider } from "../../providers/indexeddb/relationaldb/provider.js";
import { scratchPath, withoutExtensions } from "../../test/support/storage.js";
import { IndexedDBExtensions } from "../gen/gestalt/ext/v1/indexeddb_pb.js";
import { createClient } from "../rpc/index.js";
import { startProvider } from "../testing/index.js";
import { extensionChecks } from "../testing/indexeddb/extensions.js";
import { withFixture } from "../testing/indexeddb/fixture.js";
import { IndexedDB } from "./index.js";

async function baseOnlyChannel() {
  const dsn = `sqlite://${scratchPath()}`;
  const { channel, close } = await startProvider(withoutExtensions(provider), { dsn });
  onTestFinished(close);
  return channel;
}

describe("with a provider that lacks the extensions", () => {
  test("a call that goes round the client is UNIMPLEMENTED", async () => {
    const extensions = createClient(IndexedDBExtensions, await baseOnlyChannel());
    await expect(extensions.batch({})).rejects.toMatchObject({ code: "unimplemented" });
  });

  test.each(Object.entries(extensionChecks))("%s", async (_, check) => {
    await expect(withFixture(await baseOnlyChannel(), check)).resolves.toBeUndefined();
  });

  test("an `after` that no page gave is refused", async () => {
    const notes = new IndexedDB(await baseOnlyChannel()).objectStore("notes");
    await expect(notes.page({ after: "nonsense" })).rejects.toMatchObject({
      code: "invalid_argument",
    });
  });
});
