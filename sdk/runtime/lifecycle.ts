import { GestaltError, hasCode, unlessNotFound } from "../errors.js";
import type { NewSandbox, RuntimeBackend } from "./backend.js";
import { checkedId, invalid } from "./checks.js";
import { execute } from "./execution.js";
import { shell } from "./scripts.js";

const HELD_PREFIX = "suspended--";
const PROBE_TIMEOUT_MS = 60_000;

/** The snapshot that holds the files of a sandbox while it is suspended. */
const heldBy = (id: string) => HELD_PREFIX + id;

/** The sandbox that a snapshot holds while it is suspended, or else the id itself. */
export const holderOf = (id: string) =>
  id.startsWith(HELD_PREFIX) ? id.slice(HELD_PREFIX.length) : id;

export const cannot = (what: string) =>
  new GestaltError("unimplemented", `this runtime cannot ${what}`);

export function checkedSnapshotId(id: string): string {
  if (!id.startsWith(HELD_PREFIX)) return checkedId(id, "snapshot");
  throw invalid(`a snapshot's id cannot start with "${HELD_PREFIX}"`);
}

/** Half of a pair would keep what could never be resumed or deleted. */
function checkPairs(backend: RuntimeBackend): void {
  for (const [a, b] of [
    ["suspend", "resume"],
    ["snapshot", "deleteSnapshot"],
  ] as const) {
    if (!backend[a] === !backend[b]) continue;
    throw new GestaltError("failed_precondition", `a runtime needs both ${a} and ${b}, or neither`);
  }
}

/**
 * The life of a backend's sandboxes, with suspend by way of a snapshot where it has no other.
 *
 * That keeps no state of its own, so it can be repeated after a crash at any point, or by another
 * process. The rule is that a sandbox which runs commands has the true files, and its held snapshot
 * has them only while it does not.
 */
export class SandboxLifecycle {
  readonly #backend: RuntimeBackend;
  readonly #bySnapshot: boolean;

  constructor(backend: RuntimeBackend) {
    checkPairs(backend);
    this.#backend = backend;
    this.#bySnapshot = !backend.suspend && backend.snapshot !== undefined;
  }

  async capabilities() {
    const backend = this.#backend;
    const { limits = [], mounts: _, ...traits } = (await backend.describe?.()) ?? {};
    return {
      ...traits,
      suspend: Boolean(backend.suspend ?? backend.snapshot),
      snapshot: Boolean(backend.snapshot),
      ports: Boolean(backend.connect),
      inventory: Boolean(backend.list),
      limits: [...limits],
    };
  }

  async create(sandbox: NewSandbox): Promise<string> {
    const traits = (await this.#backend.describe?.()) ?? {};
    if (traits.unavailable) throw new GestaltError("failed_precondition", traits.unavailable);
    if (sandbox.image && !traits.images) throw cannot("start a sandbox from an image");
    if (sandbox.template && !traits.templates) throw cannot("start a sandbox from a template");
    if (sandbox.snapshot && !this.#backend.snapshot)
      throw cannot("start a sandbox from a snapshot");
    const from = async (snapshot: string | undefined) =>
      (await this.#backend.create({ ...sandbox, snapshot }))?.workdir ?? "/workspace";
    // An empty sandbox in place of one that is suspended would be taken for the true one.
    const mayBeHeld = this.#bySnapshot && (await this.#mayBeHeld(sandbox.id));
    const restored = mayBeHeld ? await unlessNotFound(from(heldBy(sandbox.id))) : undefined;
    return restored ?? from(sandbox.snapshot);
  }

  async destroy(id: string): Promise<void> {
    await this.#backend.destroy(id);
    if (this.#bySnapshot) await this.deleteSnapshot(heldBy(id));
  }

  /** A held snapshot stands for its sandbox. */
  async list(): Promise<{ sandboxes: string[]; snapshots: string[] }> {
    if (!this.#backend.list) throw cannot("list its sandboxes");
    const { sandboxes, snapshots } = await this.#backend.list();
    const isHeld = (id: string) => id.startsWith(HELD_PREFIX);
    const held = snapshots.filter(isHeld).map((id) => id.slice(HELD_PREFIX.length));
    return {
      sandboxes: [...new Set([...sandboxes, ...held])],
      snapshots: snapshots.filter((id) => !isHeld(id)),
    };
  }

  async suspend(id: string): Promise<void> {
    if (this.#backend.suspend) return this.#backend.suspend(id);
    if (!this.#backend.snapshot) throw cannot("suspend a sandbox");
    if (await this.#runs(id)) {
      await this.deleteSnapshot(heldBy(id));
      await this.#backend.snapshot(id, heldBy(id));
    } else if (!(await this.#mayBeHeld(id))) {
      throw new GestaltError("not_found", `there is no sandbox "${id}"`);
    }
    await this.#backend.destroy(id);
  }

  async resume(sandbox: NewSandbox): Promise<void> {
    if (this.#backend.resume) return this.#backend.resume(sandbox);
    if (!this.#backend.snapshot) throw cannot("resume a sandbox");
    const { id } = sandbox;
    if (!(await this.#runs(id))) {
      // A crash may have left a part of it, which `create` could take for the whole.
      await this.#backend.destroy(id);
      await this.#backend.create({ ...sandbox, snapshot: heldBy(id) });
    }
    await this.deleteSnapshot(heldBy(id));
  }

  async snapshot(id: string, snapshotId: string): Promise<"suspended" | "destroyed" | undefined> {
    if (!this.#backend.snapshot) throw cannot("take snapshots");
    try {
      return await this.#backend.snapshot(id, snapshotId);
    } catch (error) {
      if (!(this.#bySnapshot && hasCode(error, "not_found") && (await this.#mayBeHeld(id)))) {
        throw error;
      }
      const reason = "this runtime takes snapshots of running sandboxes alone; resume it first";
      throw new GestaltError("failed_precondition", reason);
    }
  }

  async deleteSnapshot(snapshotId: string): Promise<void> {
    if (!this.#backend.deleteSnapshot) throw cannot("take snapshots");
    await unlessNotFound(this.#backend.deleteSnapshot(snapshotId));
  }

  /** Throws where it cannot tell, since a wrong answer of either kind would lose files. */
  async #runs(id: string): Promise<boolean> {
    let exitCode: number | undefined;
    try {
      exitCode = await execute(this.#backend, id, {
        ...{ argv: shell(":"), cwd: undefined, env: {}, stdin: undefined, onOutput() {} },
        signal: AbortSignal.timeout(PROBE_TIMEOUT_MS),
      });
    } catch (error) {
      if (hasCode(error, "not_found")) return false;
      throw error;
    }
    if (exitCode === 0) return true;
    throw new GestaltError("unavailable", `the sandbox "${id}" exists, but runs no commands`);
  }

  async #mayBeHeld(id: string): Promise<boolean> {
    return (await this.#backend.list?.())?.snapshots.includes(heldBy(id)) ?? true;
  }
}
