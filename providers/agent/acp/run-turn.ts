import { setTimeout as sleep } from "node:timers/promises";
import { isDeepStrictEqual } from "node:util";
import type { PromptResponse } from "@agentclientprotocol/sdk";
import { type AgentTurn, type Attempt, GestaltError, type ObjectStore } from "gestaltd/sdk";
import { AgentProcess, LostError } from "./agent-process.js";
import { AgentSession } from "./agent-session.js";
import { type AgentSettings, chosenAgent, type Settings } from "./config.js";
import { Exchange } from "./exchange.js";
import { firstCredential, launchOf, modelOf, openSite } from "./launch.js";
import type { ProcessPool, Slot } from "./process-pool.js";
import { promptOf } from "./prompt.js";
import { fieldOf } from "./values.js";

/** A daemon that stops may take the sandbox first. The turn is then handed over, and must not fail. */
const HANDOVER_MS = 3000;
const STORAGE_RETRY_MS = 250;

const STOP_REASONS: Readonly<Record<string, string>> = {
  max_tokens: "reached its limit of tokens",
  max_turn_requests: "reached its limit of model requests",
  refusal: "refused to go on",
  cancelled: "cancelled its own work",
};

/** A stored format: the agent's own session for one of our sessions and subjects. */
export type SessionLink = {
  id: string;
  agent: string;
  acpSessionId: string;
  /** The process that prompted it last. Any other holds an outdated copy. */
  processId: string;
  /** How many of our session's turns it knows of. */
  seenTurns: number;
};

export interface Environment {
  readonly settings: Settings;
  readonly pool: ProcessPool<AgentSession>;
  readonly links: ObjectStore<SessionLink>;
}

export async function runTurn(turn: AgentTurn, environment: Environment): Promise<void> {
  const agent = chosenAgent(environment.settings, turn.providerOptions.agent);
  const attempt = await turn.beginAttempt();
  const key = `${turn.sessionId}/${turn.subject.id}`;
  try {
    await environment.pool.use(key, turn.signal, async (slot) => {
      try {
        await converse({ ...environment, turn, agent, attempt, key, slot });
      } catch (error) {
        await slot.session?.process.close();
        throw error;
      }
    });
  } catch (error) {
    if (error instanceof LostError || environment.pool.draining)
      await sleep(HANDOVER_MS, undefined, { signal: turn.signal });
    throw error;
  }
}

interface Job extends Environment {
  readonly turn: AgentTurn;
  readonly agent: AgentSettings;
  readonly attempt: Attempt;
  readonly key: string;
  readonly slot: Slot<AgentSession>;
}

async function converse(job: Job): Promise<void> {
  const { turn, agent, attempt, key, slot, links, settings } = job;
  const stored = await despiteOutage(turn, () => links.get(key));
  const link = stored?.agent === agent.name ? stored : undefined;
  if (slot.session && !(await isReusable(slot.session, job, link))) {
    await slot.session.process.close();
    slot.session = undefined;
  }
  slot.session ??= await startSession(job, link);
  const { session } = slot;
  const { process } = session;
  const { workspace } = process.site;
  await promptly(job, process, () => session.useModel(modelOf(process.site, turn.model)));

  const { turns, omitted } = await turn.history();
  const seen = link?.acpSessionId === session.id ? link.seenTurns : 0;
  const prompt = promptOf({
    unseen: turns.slice(Math.max(0, seen - omitted)).flat(),
    interrupted: attempt.number > 1 ? attempt.earlier : undefined,
    messages: turn.messages,
    takesImages: session.takesImages,
  });
  const exchange = new Exchange(turn, process, attempt.number, settings.approval !== "never");
  await workspace.attach(turn, (tool, call) => exchange.callTool(tool, call));
  await despiteOutage(turn, () =>
    links.put({
      ...{ id: key, agent: agent.name, acpSessionId: session.id, processId: process.id },
      seenTurns: omitted + turns.length + 1,
    }),
  );

  const response = await exchange.during(() =>
    cancellable(job, session, () => session.prompt(prompt)),
  );
  await workspace.detach().catch(() => process.close());
  if (turn.signal.aborted) return;
  countUsage(turn, response);
  const reason = String(fieldOf(response, "stopReason"));
  if (reason === "end_turn" || (reason === "cancelled" && exchange.denied)) return;
  throw process.failure(STOP_REASONS[reason] ?? `stopped for the unknown reason "${reason}"`);
}

/** Whether a process that was kept is the one that this turn would start. */
async function isReusable(
  { process }: AgentSession,
  { turn, agent }: Job,
  link: SessionLink | undefined,
) {
  const { site } = process;
  if (!process.alive || link?.processId !== process.id || site.agent !== agent) return false;
  if (!isDeepStrictEqual(site.tools, turn.tools)) return false;
  try {
    if (!isDeepStrictEqual(process.launch, launchOf(site, modelOf(site, turn.model)))) return false;
    await site.workspace.attach(turn);
    return (await firstCredential(site.workspace, agent)) === site.credential;
  } catch {
    // If the cause lasts, starting a new process reports it.
    return false;
  }
}

async function startSession(job: Job, link: SessionLink | undefined): Promise<AgentSession> {
  const { turn, agent, settings } = job;
  const site = await openSite(turn, agent, settings.entryName);
  let process: AgentProcess;
  try {
    process = await AgentProcess.start(site, launchOf(site, modelOf(site, turn.model)));
  } catch (error) {
    await site.workspace.close().catch(() => {});
    throw error;
  }
  try {
    return await promptly(job, process, () => AgentSession.open(process, link?.acpSessionId));
  } catch (error) {
    await process.close();
    // An agent that dies of loading its session would otherwise fail every later turn too.
    const isToBlame = process.heardAt > 0 && !(error instanceof LostError) && !turn.signal.aborted;
    if (link && isToBlame) await job.links.delete(link.id).catch(() => {});
    throw error;
  }
}

/** Gives up on an agent that takes too long over what comes before a prompt. */
async function promptly<T>({ turn, agent }: Job, process: AgentProcess, work: () => Promise<T>) {
  turn.signal.throwIfAborted();
  const late = () =>
    process.abandon(`was not ready within ${agent.startSeconds} seconds (startSeconds)`);
  const timer = setTimeout(late, agent.startSeconds * 1000);
  turn.signal.addEventListener("abort", late);
  try {
    return await work();
  } finally {
    clearTimeout(timer);
    turn.signal.removeEventListener("abort", late);
  }
}

/** When the turn stops, asks the agent to, and gives up on it after a time. */
async function cancellable<T>(
  { turn, settings, pool }: Job,
  { process, id }: AgentSession,
  work: () => Promise<T>,
) {
  turn.signal.throwIfAborted();
  let grace: NodeJS.Timeout | undefined;
  const cancel = () => {
    process.cancel(id);
    grace = setTimeout(
      () => process.abandon("ignored a cancel"),
      pool.draining ? 0 : settings.cancelSeconds * 1000,
    );
  };
  turn.signal.addEventListener("abort", cancel);
  try {
    return await work();
  } finally {
    clearTimeout(grace);
    turn.signal.removeEventListener("abort", cancel);
  }
}

/** Usage is not yet a stable part of ACP. The second place is Gemini CLI's. */
function countUsage(turn: AgentTurn, response: PromptResponse): void {
  const quota = fieldOf(response, "_meta", "quota", "token_count");
  const inputTokens = fieldOf(response, "usage", "inputTokens") ?? fieldOf(quota, "input_tokens");
  const outputTokens =
    fieldOf(response, "usage", "outputTokens") ?? fieldOf(quota, "output_tokens");
  if (typeof inputTokens === "number" && typeof outputTokens === "number")
    turn.addUsage({ inputTokens, outputTokens, ...(turn.model && { model: turn.model }) });
}

/** As the SDK does for its own records, waits for storage that is away. */
async function despiteOutage<T>({ signal }: AgentTurn, work: () => Promise<T>): Promise<T> {
  for (;;) {
    try {
      return await work();
    } catch (error) {
      if (!(error instanceof GestaltError && error.code === "unavailable")) throw error;
      await sleep(STORAGE_RETRY_MS, undefined, { signal });
    }
  }
}
