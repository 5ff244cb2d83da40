import { GestaltError, messageOf } from "../errors.js";
import { AgentTurnSchema } from "../gen/gestalt/provider/v1/agent_pb.js";
import type { JsonObject, JsonValue } from "../json.js";
import type { Subject } from "../plugin/subject.js";
import { decode } from "../rpc/index.js";
import type { AgentHost } from "./agent-host.js";
import { beginAttempt } from "./attempts.js";
import { readHistory } from "./history.js";
import { messageFromWire } from "./messages.js";
import { Questions } from "./questions.js";
import { Status } from "./status.js";
import type { AgentStore } from "./store.js";
import { ToolCalls } from "./tool-calls.js";
import { keepGrant } from "./turn-grants.js";
import type { TurnRun } from "./turn-run.js";
import type { Agent, AgentTurn, Tool } from "./types.js";
import type { UsageReports } from "./usage-reports.js";

/** A turn that brings down its worker every time must not do so for ever. */
const MAX_RESUMES = 20;
const HISTORY_BYTES = 4 * 1024 * 1024;
const MAX_MESSAGE_CHARACTERS = 4000;
const RESERVED_EVENT = /^(turn|tool|assistant|reasoning|interaction|agent\.message)\./;

/** The journal's first entry: what a turn needs only while it runs. */
export const ASSIGNMENT = "assignment";
export type Assignment = {
  subject: Subject;
  tools: Tool[];
  moreTools: boolean;
  toolGrant: string;
  responseSchema: JsonObject | null;
  providerOptions: JsonObject;
  traceparent: string;
};

/** Takes one run from its place in line, through the author's `runTurn`, to its ending. */
export class TurnDriver {
  readonly run: TurnRun;
  readonly #agent: Agent;
  readonly #store: AgentStore;
  readonly #host: AgentHost;
  readonly #reports: UsageReports;
  #tools: ToolCalls | undefined;
  #draining = false;

  constructor(
    run: TurnRun,
    agent: Agent,
    store: AgentStore,
    host: AgentHost,
    reports: UsageReports,
  ) {
    this.run = run;
    this.#agent = agent;
    this.#store = store;
    this.#host = host;
    this.#reports = reports;
  }

  async drive(): Promise<void> {
    const { run } = this;
    try {
      await this.#waitInLine();
      const turn = await this.#describe();
      if (this.#draining) return;
      await this.#announce();
      run.clock.start();
      const result = (await this.#agent.runTurn(turn)) ?? {};
      if (!run.signal.aborted) await run.end({ status: Status.SUCCEEDED, result });
    } catch (error) {
      if (!run.signal.aborted) run.fail(messageOf(error).slice(0, MAX_MESSAGE_CHARACTERS));
    }
  }

  /** Resolves when the run can be released without leaving a call's outcome unknown. */
  async drain(): Promise<void> {
    this.#draining = true;
    await this.#tools?.drain();
  }

  async #waitInLine(): Promise<void> {
    const { run } = this;
    const { sessionId, ordinal, status } = run.turn;
    if (ordinal === 1 || status !== Status.PENDING) return;
    const range = { upper: ordinal, upperOpen: true };
    const ahead = () =>
      this.#store.turns.page({ index: "active", values: [sessionId], range, limit: 1 });
    while ((await run.read(ahead)).records.length > 0) await run.wakeup.wait();
  }

  async #announce(): Promise<void> {
    const { run } = this;
    const { status, resumes } = run.turn;
    if (status === Status.PENDING) {
      await run.checkpoint([["turn.started", {}]], [], {
        status: Status.RUNNING,
        startedAt: new Date(),
      });
    } else if (status === Status.RUNNING) {
      if (resumes >= MAX_RESUMES) {
        throw new GestaltError(
          "aborted",
          `the turn was interrupted ${resumes} times without progress`,
        );
      }
      await run.resume({ resumes: resumes + 1 });
    }
  }

  async #describe(): Promise<AgentTurn> {
    const { run } = this;
    const { sessionId, model } = run.turn;
    const assignment = run.journal.read<Assignment>(ASSIGNMENT);
    const stored = await run.read(() => this.#store.inputs.get(run.id));
    if (!assignment || !stored)
      throw new GestaltError("data_loss", "the turn's input is missing from storage");
    const input = decode(AgentTurnSchema, stored.bytes);
    const grant = { sessionId, turnId: run.id, toolGrant: assignment.toolGrant };
    keepGrant(run.signal, grant);
    const traceparent = assignment.traceparent || undefined;
    const questions = new Questions(run, this.#store);
    const { approval } = this.#agent;
    const tools = new ToolCalls(run, { host: this.#host, grant, traceparent, approval, questions });
    this.#tools = tools;
    return {
      id: run.id,
      sessionId,
      subject: assignment.subject,
      model: model || undefined,
      messages: input.messages.map(messageFromWire),
      tools: assignment.tools,
      moreTools: assignment.moreTools,
      responseSchema: assignment.responseSchema ?? undefined,
      metadata: input.metadata,
      providerOptions: assignment.providerOptions,
      signal: run.signal,
      history: ({ maxBytes = HISTORY_BYTES } = {}) =>
        run.read(() => readHistory(this.#store, run.turn, maxBytes)),
      say: (text) => run.stream(["assistant.delta", { text }]),
      think: (text) => run.stream(["reasoning.delta", { text }]),
      retract: async () => (run.journal.replaying ? undefined : run.resume()),
      async emit(type, data) {
        if (!RESERVED_EVENT.test(type)) return run.stream([type, data]);
        throw new GestaltError("invalid_argument", `the event type "${type}" is the SDK's own`);
      },
      addUsage: (usage) => {
        if (!run.journal.replaying) run.addUsage(usage, this.#reports.prepare(usage, traceparent));
      },
      step: (name, work) => step(run, `step/${name}`, work),
      callTool: (tool, call) => tools.call(tool, call),
      runTool: (name, call, work) => tools.run(name, call, work),
      searchTools: (query, { limit } = {}) =>
        run.read(() =>
          this.#host.searchTools(grant, { query, limit }, { signal: run.signal, traceparent }),
        ),
      ask: (name, question) => questions.ask(name, question),
      askApproval: (tool, call) => questions.approve(tool, call),
      beginAttempt: () => beginAttempt(run),
      room: () => run.room,
    };
  }
}

async function step<Result extends JsonValue>(
  run: TurnRun,
  name: string,
  work: () => Promise<Result>,
) {
  run.signal.throwIfAborted();
  const stored = run.journal.read<Result>(name);
  if (stored !== undefined) return stored;
  const result = await work();
  await run.checkpoint([], [run.journal.record(name, result)]);
  return result;
}
