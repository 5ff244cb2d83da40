import { expect, onTestFinished, test } from "vitest";
import { definePlugin, operation } from "../index.js";
import { startPlugin } from "./start-plugin.js";

test("a test gives its caller a credential, and reaches the operations that only it has", async () => {
  const { invoke, close } = await startPlugin(
    definePlugin({
      operations: {},
      operationsFor: ({ credential }) =>
        credential ? { whose: operation({ handler: () => credential.token }) } : {},
    }),
  );
  onTestFinished(close);
  expect(await invoke("whose", {}, { credential: { token: "t" } })).toBe("t");
  for (const id of ["whose", "constructor"])
    await expect(invoke(id)).rejects.toMatchObject({ code: "not_found" });
});
