// What people do with sandboxes, through the typed client, on the default config's bubblewrap.
import { expect, test } from "vitest";
import { sharedDaemon } from "../support/daemon.js";
import { BUBBLEWRAP, describeNeeding, PYTHON } from "../support/needs.js";

describeNeeding("sandboxes on bubblewrap", [BUBBLEWRAP, PYTHON], () => {
  const daemon = sharedDaemon({
    overlay: { runtime: {}, providers: { cache: null }, plugins: { httpbin: null, notes: null } },
  });
  const statusOf = async (id: string) => (await daemon.client.sandboxes.get(id)).status;
  async function sh(id: string, command: string): Promise<string> {
    const result = await daemon.client.sandboxes.exec(id, { command });
    expect(result).toMatchObject({ exitCode: 0, stderr: "" });
    return result.stdout;
  }

  test("file management: commands in turn create, read and list files", async () => {
    const { sandboxes } = daemon.client;
    const { id } = await sandboxes.create();
    await sh(id, "mkdir notes && echo first > notes/a.txt");
    await sandboxes.files.write(id, "notes/b.txt", "second\n");
    expect(await sh(id, "cat notes/*")).toBe("first\nsecond\n");
    const { items } = await sandboxes.files.list(id, "notes");
    expect(items.map(({ name, size }) => `${name} ${size}`)).toEqual(["a.txt 6", "b.txt 7"]);
    expect((await sandboxes.delete(id)).status).toBe("terminated");
    await expect(sh(id, "true")).rejects.toMatchObject({ status: 409 });
  });

  test("auto-suspend: a file outlasts the idle timer, and the next command resumes", async () => {
    const { id } = await daemon.client.sandboxes.create({ idleTimeout: "200ms" });
    await sh(id, "echo kept > file");
    await expect.poll(() => statusOf(id)).toBe("suspended");
    expect(await sh(id, "cat file")).toBe("kept\n");
  });

  test("a background command's log outlasts a suspension", async () => {
    const { sandboxes } = daemon.client;
    const { id } = await sandboxes.create();
    const { logPath } = await sandboxes.exec(id, { command: "echo result", background: true });
    await expect.poll(() => sh(id, `cat ${logPath}`)).toBe("result\n");
    await sandboxes.suspend(id);
    expect(await sh(id, `cat ${logPath}`)).toBe("result\n");
  });

  test("explicit suspend and resume: files stay, and processes end", async () => {
    const { sandboxes } = daemon.client;
    const { id } = await sandboxes.create();
    const sleepers = () => sh(id, "cat /proc/[0-9]*/comm 2>/dev/null | grep -cx sleep || true");
    await sh(id, "echo kept > file");
    await sandboxes.exec(id, { argv: ["sleep", "300"], background: true });
    await expect.poll(sleepers).toBe("1\n");
    expect((await sandboxes.suspend(id)).status).toBe("suspended");
    const strict = sandboxes.exec(id, { command: "true", autoResume: false });
    await expect(strict).rejects.toMatchObject({ status: 409 });
    expect((await sandboxes.resume(id)).status).toBe("idle");
    expect([await sh(id, "cat file"), await sleepers()]).toEqual(["kept\n", "0\n"]);
  });

  test("shared sandbox: two holders of refs work in it, and neither owns it", async () => {
    const { sandboxes } = daemon.client;
    const { id } = await sandboxes.create();
    const [writer, reader] = await Promise.all([1, 2].map(() => sandboxes.refs.create(id)));
    const [, heard] = await Promise.all([
      sh(writer.ref, "echo hello > draft && mv draft message"),
      sh(reader.ref, "until [ -e message ]; do sleep 0.02; done; cat message"),
    ]);
    expect(heard).toBe("hello\n");
    await expect(sandboxes.delete(writer.ref)).rejects.toMatchObject({ status: 403 });
    await sandboxes.delete(id);
    await expect(sh(reader.ref, "true")).rejects.toMatchObject({ status: 409 });
  });

  test("detached sandbox: with cleanup disabled it outlives its session, and is handed on", async () => {
    const { agent, sandboxes } = daemon.client;
    const { id: sessionId } = await agent.sessions.create({});
    const tied = await sandboxes.create({ sessionId });
    const detached = await sandboxes.create({ sessionId, cleanup: "disabled" });
    await sh(detached.id, "echo half done > work");
    const { ref } = await sandboxes.refs.create(detached.id);
    await agent.sessions.update(sessionId, { state: "archived" });
    expect(await statusOf(tied.id)).toBe("terminated");
    expect(await sh(ref, "cat work")).toBe("half done\n");
  });

  test("snapshot and fork: forks are independent, and outlive their origin", async () => {
    const { sandboxes } = daemon.client;
    const origin = await sandboxes.create();
    await sh(origin.id, "echo base > log");
    const snapshot = await sandboxes.snapshots.create(origin.id);
    const a = await sandboxes.create({ snapshot: snapshot.id });
    await sh(a.id, "echo a >> log");
    expect(await sh(origin.id, "echo origin >> log; cat log")).toBe("base\norigin\n");
    await sandboxes.delete(origin.id);
    const b = await sandboxes.create({ snapshot: snapshot.id });
    await sandboxes.snapshots.delete(snapshot.id);
    await sandboxes.suspend(b.id);
    expect(await sh(b.id, "echo b >> log; cat log")).toBe("base\nb\n");
    expect(await sh(a.id, "cat log")).toBe("base\na\n");
  });

  test("Python code of any size imports from the workdir", async () => {
    const { sandboxes } = daemon.client;
    const { id } = await sandboxes.create();
    await sandboxes.files.write(id, "answer.py", "value = 42");
    for (const padding of ["", "\n".repeat(300_000)]) {
      const code = `${padding}import answer; print(answer.value, input())`;
      const result = await sandboxes.run(id, { runtime: "python", code, stdin: "in" });
      expect(result).toMatchObject({ stdout: "42 in\n", exitCode: 0 });
    }
  });
});
