import { expect, test } from "vitest";
import { Browser } from "../support/browser.js";
import { startDaemon } from "../support/daemon.js";
import { finishTurn, pendingInteraction, startTurn } from "../support/turns.js";

const [OLD, NEW] = ["a passphrase, long since leaked", "2".repeat(64)];
const keyed = (encryptionKey: string, ...previousEncryptionKeys: string[]) => ({
  overlay: {
    server: { encryptionKey, previousEncryptionKeys },
    providers: { authentication: { local: { source: "local" } } },
  },
});

test("the key is changed without losing a token, a turn or a login that is under way", async () => {
  const daemon = await startDaemon(keyed(OLD));
  const user = daemon.as(await daemon.token("--subject", "user:ada"));
  const toolRefs = [{ plugin: "notes", operation: "add" }];
  const turn = await startTurn(user, 'call notes.add {"text":"a"}', { toolRefs });
  const asked = await pendingInteraction(user, turn.id);
  const browser = new Browser();
  const login = `${daemon.url}/api/v1/auth/login`;
  const { url } = await browser.visit(`${login}?next=/api/v1/auth/me`, {
    stopAt: `${login}/callback`,
  });
  await daemon.stop();

  const wrongKey = /encryption key that the config does not have.*server.previousEncryptionKeys/;
  await expect(daemon.start(keyed(NEW))).rejects.toThrow(wrongKey);
  expect((await daemon.run(["doctor", "--port", "0"])).stdout).toMatch(wrongKey);

  await daemon.start(keyed(NEW, OLD));
  await user.client.agent.interactions.resolve(turn.id, asked.id, { approved: true });
  expect((await finishTurn(user, turn.id)).types).toContain("tool.completed");
  expect(await daemon.run(["keys", "rotate"])).toMatchObject({
    status: 0,
    stdout: expect.stringContaining("Encrypted 1 stored secret anew"),
  });

  await daemon.restart("SIGTERM", keyed(NEW));
  expect(JSON.parse((await browser.visit(url)).text)).toMatchObject({ displayName: "Local user" });
  expect((await user.client.agent.sessions.list()).items).toHaveLength(1);
}, 120_000);
