import type { Sandbox } from "gestaltd/client";
import type { Context } from "../context.js";
import { reportFailure } from "../failure.js";
import { type PageFlags, printPage } from "../paging.js";
import { oneLine, safeJson } from "../terminal/sanitize.js";
import { localTime, printFields } from "../terminal/table.js";
import { requestOf, type SandboxFlags } from "./routing.js";

export async function create(context: Context, flags: SandboxFlags): Promise<void> {
  const { out, err } = context.terminal;
  const sandbox = await context.client.sandboxes.create(requestOf(flags));
  context.print(sandbox, () => {
    out.line(oneLine(sandbox.id));
    for (const { provider, error } of sandbox.routing?.failedAttempts ?? [])
      err.line(
        oneLine(`${provider} failed (${error}), so it is on ${sandbox.provider}.`),
        "yellow",
      );
    if (!out.isTerminal) return;
    const exec = context.commandLine("sandbox", "exec", sandbox.id);
    err.line(`Next: ${oneLine(exec)} -- uname -a`, "dim");
  });
}

export async function list(
  context: Context,
  { session, ...flags }: PageFlags & { status?: Sandbox["status"]; session?: string },
): Promise<void> {
  const page = await context.client.sandboxes.list({ ...flags, sessionId: session });
  printPage(context, "sandboxes", page, {
    ID: (sandbox) => sandbox.id,
    STATUS: (sandbox) => sandbox.status,
    PROVIDER: (sandbox) => sandbox.provider,
    CREATED: (sandbox) => localTime(sandbox.createdAt),
    EXPIRES: (sandbox) => localTime(sandbox.expiresAt),
  });
}

export async function get(context: Context, id: string): Promise<void> {
  printSandbox(context, await context.client.sandboxes.get(id));
}

export async function suspend(context: Context, id: string): Promise<void> {
  printSandbox(context, await context.client.sandboxes.suspend(id));
}

export async function resume(context: Context, id: string): Promise<void> {
  printSandbox(context, await context.client.sandboxes.resume(id));
}

/** One that cannot be removed does not spare the others. */
export async function remove(context: Context, ids: string[]): Promise<void> {
  const { sandboxes } = context.client;
  const removed: Sandbox[] = [];
  for (const id of ids) {
    try {
      removed.push(await sandboxes.delete(id));
    } catch (error) {
      context.host.exitCode = reportFailure(error, context);
    }
  }
  context.print(removed, () => {
    for (const { id } of removed) context.terminal.err.line(`Removed ${oneLine(id)}.`);
  });
}

function printSandbox({ print, terminal }: Context, sandbox: Sandbox): void {
  const { status, statusMessage, idleTimeoutMs } = sandbox;
  print(sandbox, () =>
    printFields(terminal.out, {
      ID: sandbox.id,
      Status: statusMessage ? `${status}: ${statusMessage}` : status,
      Provider: sandbox.provider,
      Routing: sandbox.routing && `${sandbox.routing.mode}: ${sandbox.routing.primaryReason}`,
      Image: sandbox.image,
      Template: sandbox.template,
      Snapshot: sandbox.snapshot,
      Workdir: sandbox.workdir,
      "Allowed hosts": sandbox.egress?.allowedHosts?.join(", "),
      Session: sandbox.sessionId,
      Cleanup: sandbox.cleanup,
      Metadata: sandbox.metadata && safeJson(sandbox.metadata),
      "Idle timeout": idleTimeoutMs && `${idleTimeoutMs / 1000} s`,
      Created: localTime(sandbox.createdAt),
      "Last used": localTime(sandbox.lastUsedAt),
      Expires: localTime(sandbox.expiresAt),
    }),
  );
}
