import { setTimeout as sleep } from "node:timers/promises";
import { GestaltError, messageOf } from "../../errors.js";
import {
  PluginRuntimeEgressMode as EgressMode,
  PluginRuntimeHostServiceAccess as HostServiceAccess,
  PluginRuntimeLogHost,
  PluginRuntimeProvider,
  type StartPluginRuntimeSessionRequest,
} from "../../gen/gestalt/provider/v1/runtime_pb.js";
import { hostChannel } from "../../provider/host-channel.js";
import type { Lifecycle } from "../../provider/provider.js";
import { createClient, type Implementation, implement } from "../../rpc/index.js";
import type { RuntimeBackend } from "../backend.js";
import { invalid, quoted } from "../checks.js";
import { cannot } from "../lifecycle.js";
import { Session } from "./session.js";
import { removeStrays } from "./strays.js";

const MAX_SESSIONS = 1024;
/** For a stop that names no time, and for every session when the runtime itself is stopped. */
const GRACE_MS = 8000;

/** A backend, with the providers that it hosts. They start and end within its own life. */
export class Hosting implements Lifecycle {
  readonly backend: RuntimeBackend;
  readonly #sessions = new Map<string, Session>();
  readonly #logs = createClient(
    PluginRuntimeLogHost,
    hostChannel("RUNTIME_LOG", "only a runtime provider has it"),
  );
  #draining = false;

  constructor(backend: RuntimeBackend) {
    this.backend = backend;
  }

  get displayName(): string | undefined {
    return this.backend.displayName;
  }

  async start(): Promise<void> {
    await this.backend.start?.();
    removeStrays(this.backend, (id) => this.#sessions.has(id)).catch((error) =>
      console.error(`cannot remove the sandboxes of earlier hosted providers: ${messageOf(error)}`),
    );
  }

  async checkHealth(): Promise<void> {
    await this.backend.checkHealth?.();
  }

  async drain(): Promise<void> {
    this.#draining = true;
    await Promise.all(this.sessions().map((session) => session.stop(GRACE_MS)));
    await this.backend.drain?.();
  }

  async close(): Promise<void> {
    await this.backend.close?.();
  }

  async open(request: StartPluginRuntimeSessionRequest): Promise<Session> {
    const traits = (await this.backend.describe?.()) ?? {};
    if (traits.unavailable) throw new GestaltError("failed_precondition", traits.unavailable);
    if (!traits.mounts) throw cannot("host providers");
    if (request.image && !traits.images) throw cannot("start a provider from an image");
    if (request.template && !traits.templates) throw cannot("start a provider from a template");
    if (this.#draining) throw new GestaltError("unavailable", "it is shutting down");
    if (this.#sessions.size >= MAX_SESSIONS) {
      throw new GestaltError("resource_exhausted", `it has ${MAX_SESSIONS} sessions already`);
    }
    const session = new Session(this.backend, request, this.#logs);
    this.#sessions.set(session.id, session);
    return session;
  }

  sessions(): Session[] {
    return [...this.#sessions.values()];
  }

  session(id: string): Session {
    const session = this.#sessions.get(id);
    if (session) return session;
    throw new GestaltError("not_found", `there is no session ${quoted(id)}`);
  }

  async stop(id: string, graceMs: number): Promise<void> {
    await this.#sessions.get(id)?.stop(graceMs);
    this.#sessions.delete(id);
  }
}

export function hostingService(hosting: () => Hosting): Implementation {
  return implement(PluginRuntimeProvider, {
    async getSupport() {
      const { unavailable, mounts, hostnameEgress } = (await hosting().backend.describe?.()) ?? {};
      const reason =
        unavailable ?? (mounts ? "" : "its sandboxes cannot mount this machine's files");
      return {
        ...{ reason, mounts },
        canHostPlugins: !reason,
        hostServiceAccess: mounts ? HostServiceAccess.DIRECT : HostServiceAccess.NONE,
        egressMode: hostnameEgress ? EgressMode.HOSTNAME : EgressMode.NONE,
      };
    },
    startSession: async (request) => (await hosting().open(request)).view(),
    async getSession({ sessionId, waitMs }, { signal }) {
      const session = hosting().session(sessionId);
      await untilEnded(session, waitMs, signal);
      return session.view();
    },
    listSessions: () => ({
      sessions: hosting()
        .sessions()
        .map((session) => session.view()),
    }),
    async stopSession({ sessionId, graceMs = GRACE_MS }) {
      await hosting().stop(sessionId, graceMs);
      return {};
    },
    bindHostService({ sessionId, envVar, relay }) {
      const [, path] = /^(?:unix:\/\/)?(\/.+)$/.exec(relay?.dialTarget ?? "") ?? [];
      if (!path) throw invalid(`the address of ${quoted(envVar)} must be a socket on this machine`);
      hosting().session(sessionId).bind(envVar, path);
      return { id: envVar, sessionId, envVar, relay };
    },
    async startPlugin(request, { signal }) {
      const { sessionId, pluginName } = request;
      const socketPath = await hosting().session(sessionId).start(request, signal);
      return { id: sessionId, sessionId, pluginName, dialTarget: `unix://${socketPath}` };
    },
  });
}

/** Not by AbortSignal.any, for which Node 20 keeps a reference as long as the session lives. */
async function untilEnded({ ended }: Session, waitMs: number, signal: AbortSignal): Promise<void> {
  if (waitMs === 0 || ended.aborted) return;
  const over = new AbortController();
  for (const cause of [ended, signal]) {
    cause.addEventListener("abort", () => over.abort(), { signal: over.signal });
  }
  await sleep(waitMs, undefined, { signal: over.signal }).catch(() => {});
  over.abort();
}
