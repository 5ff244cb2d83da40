import { setMaxListeners } from "node:events";
import { retry } from "../async/retry.js";
import { Wakeup } from "../async/wakeup.js";
import type { Message } from "../client/schemas/messages.js";
import { GestaltError, hasCode, messageOf } from "../errors.js";
import type { Write } from "../indexeddb/index.js";
import type { JsonObject } from "../json.js";
import { Conversation } from "./conversation.js";
import type { EventFeed } from "./event-feed.js";
import { Journal } from "./journal.js";
import { childKey, type RepliesRecord, type TurnRecord } from "./records.js";
import { isTerminal, Status } from "./status.js";
import type { AgentStore } from "./store.js";
import { type Entry, TurnLog, TurnLostError } from "./turn-log.js";
import type { Room, TokenUsage, TurnResult } from "./types.js";
import { wholeCount } from "./usage-reports.js";
import { newEvent } from "./views.js";
import { WorkClock } from "./work-clock.js";

const MAX_EVENTS = 200_000;
const MAX_STEPS = 10_000;
/** These two keep a turn's last commit, which repeats its replies, within one message. */
const MAX_TEXT_BYTES = 2 * 1024 * 1024;
const MAX_TOOL_BYTES = 3 * 1024 * 1024;
const MAX_BACKLOG = 256;

export interface RunEnvironment {
  /** The provider's name, which is the source of its events. */
  readonly name: string;
  readonly store: AgentStore;
  readonly feed: EventFeed;
  readonly timeoutSeconds: number | undefined;
}

export type EventInit = readonly [type: string, data: JsonObject];

export type Ending =
  | { readonly status: Status.SUCCEEDED; readonly result: TurnResult }
  | { readonly status: Status.FAILED | Status.CANCELED; readonly message: string };

/** One worker's hold on one turn: all that it records, up to the turn's single ending. */
export class TurnRun {
  readonly id: string;
  readonly journal: Journal;
  readonly clock: WorkClock;
  /** Woken when what the run waits for may have happened: its turn in line, or an answer. */
  readonly wakeup = new Wakeup();
  /** Resolves when this worker is done with the turn, whether or not the turn has ended. */
  readonly released: Promise<void>;
  readonly environment: RunEnvironment;
  readonly #log: TurnLog;
  readonly #conversation = new Conversation();
  readonly #work = new AbortController();
  readonly #hold = new AbortController();
  readonly #used = { events: 0, textBytes: 0, toolBytes: 0 };
  /** Reports of usage that has yet to be committed. */
  readonly #reports: (() => void)[] = [];
  #usage: { readonly inputTokens: number; readonly outputTokens: number };
  #ending: Promise<void> | undefined;
  /** Why something that the turn recorded is missing from its log. */
  #refusal: string | undefined;

  /** `seq` is the turn's last event. */
  constructor(environment: RunEnvironment, turn: TurnRecord, seq: number) {
    const { store, feed, timeoutSeconds = Infinity } = environment;
    this.id = turn.id;
    this.environment = environment;
    this.#log = new TurnLog(store, feed, turn, seq, this.#hold.signal);
    this.#usage = { inputTokens: turn.inputTokens, outputTokens: turn.outputTokens };
    this.journal = new Journal(store, turn.id);
    this.clock = new WorkClock(turn.workedMs, timeoutSeconds * 1000, () =>
      this.fail(`the turn ran past its limit of ${timeoutSeconds} seconds (timeoutSeconds)`),
    );
    this.released = new Promise((resolve) => {
      this.#hold.signal.addEventListener("abort", () => resolve());
    });
    // Each tool call that runs side by side listens.
    setMaxListeners(0, this.#work.signal);
  }

  /** Takes over a turn that another run began, with what that run stored. */
  static async restore(environment: RunEnvironment, turn: TurnRecord): Promise<TurnRun> {
    const events = await environment.store.allEvents(turn.id);
    const run = new TurnRun(environment, turn, events.length);
    for (const { type, data = {}, seq } of events) run.#note([type, data], Number(seq));
    await run.journal.load();
    return run;
  }

  get turn(): TurnRecord {
    return this.#log.turn;
  }

  get signal(): AbortSignal {
    return this.#work.signal;
  }

  get room(): Room {
    return {
      events: MAX_EVENTS - this.#used.events,
      steps: MAX_STEPS - this.journal.size,
      textBytes: MAX_TEXT_BYTES - this.#used.textBytes,
      toolBytes: MAX_TOOL_BYTES - this.#used.toolBytes,
    };
  }

  /** What the turn has added to its session so far. */
  get messages(): Message[] {
    return this.#conversation.messages();
  }

  /** Events that end each tool call that has no result, with the reason that `errorOf` gives. */
  failOpenCalls(errorOf: (callId: string) => string): EventInit[] {
    return this.#conversation.openCalls.map(({ id, name }) => [
      "tool.failed",
      { tool_call_id: id, tool_name: name, status: 499, error: errorOf(id) },
    ]);
  }

  /** `report` is called once the usage is stored, so a step that a crash repeats counts once. */
  addUsage({ inputTokens, outputTokens }: TokenUsage, report: () => void): void {
    const add = (sum: number, more: number) => wholeCount(sum + wholeCount(more));
    if (this.#reports.length < MAX_STEPS) this.#reports.push(report);
    this.#usage = {
      inputTokens: add(this.#usage.inputTokens, inputTokens),
      outputTokens: add(this.#usage.outputTokens, outputTokens),
    };
  }

  /** Reads storage, waiting for it if it is away. */
  read<T>(work: () => Promise<T>): Promise<T> {
    return retry(this.signal, work);
  }

  /** Queues an event, and waits for its commit only when many are ahead of it. */
  async stream(event: EventInit): Promise<void> {
    if (this.journal.replaying) return this.signal.throwIfAborted();
    const committed = this.#append([event]);
    if (this.#log.backlog > MAX_BACKLOG) await committed;
  }

  /** Commits a point that a later run can resume from. It completes the text streamed so far. */
  async checkpoint(events: readonly EventInit[], writes: Write[], patch?: Partial<TurnRecord>) {
    const progress = { ...this.#usage, workedMs: this.clock.workedMs, resumes: 0, ...patch };
    await this.#append([...this.#completeText(), ...events], writes, progress);
    this.signal.throwIfAborted();
  }

  /** Withdraws the text streamed since the last checkpoint. */
  async resume(patch: Partial<TurnRecord> = {}): Promise<void> {
    await this.#append([]);
    await this.#append([["turn.resumed", { discard_after_seq: this.turn.seq }]], [], patch);
  }

  fail(message: string): void {
    void this.end({ status: Status.FAILED, message });
  }

  /** The first ending wins. Resolves when it is stored, or when it is clear that it will not be. */
  end(ending: Ending): Promise<void> {
    this.#ending ??= this.#store(ending).finally(() => this.release());
    return this.#ending;
  }

  /** Stops the work, and leaves the turn as it is stored for a later run. */
  release(): void {
    this.#stopWork();
    this.#hold.abort(new TurnLostError());
  }

  #stopWork(): void {
    this.#work.abort(new GestaltError("canceled", "the turn was stopped"));
    this.clock.pause();
    this.wakeup.wake();
  }

  #append(events: readonly EventInit[], writes?: Write[], patch?: Partial<TurnRecord>) {
    this.signal.throwIfAborted();
    const excess = this.#excess(events);
    if (excess) {
      this.fail(`the turn passed its limit of ${excess}`);
      throw this.signal.reason;
    }
    const committed = this.#commit({ events: this.#record(events), writes, patch });
    committed.catch((error) => {
      if (error instanceof TurnLostError) return this.release();
      this.#refusal ??= messageOf(error);
      this.fail(`cannot store the turn: ${this.#refusal}`);
    });
    return committed;
  }

  #commit(entry: Entry): Promise<void> {
    const committed = this.#log.append(entry);
    if (entry.patch?.inputTokens === undefined) return committed;
    const reports = this.#reports.splice(0);
    return committed.then(
      () => {
        for (const report of reports) report();
      },
      (error) => {
        // The turn's ending stores this usage too.
        this.#reports.unshift(...reports);
        throw error;
      },
    );
  }

  #record(events: readonly EventInit[]) {
    for (const event of events) this.#note(event);
    return events.map(([type, data]) => newEvent(this.environment.name, this.id, type, data));
  }

  #note(event: EventInit, seq?: number): void {
    this.#conversation.add(...event, seq);
    this.#used.events += 1;
    this.#used.textBytes += textBytes(event);
    this.#used.toolBytes += toolBytes(event);
  }

  #excess(events: readonly EventInit[]): string | undefined {
    const sum = (size: typeof textBytes) => events.reduce((total, event) => total + size(event), 0);
    if (this.#used.events + events.length > MAX_EVENTS) return `${MAX_EVENTS} events`;
    if (this.journal.size > MAX_STEPS) return `${MAX_STEPS} steps`;
    if (this.#used.textBytes + sum(textBytes) > MAX_TEXT_BYTES)
      return `${MAX_TEXT_BYTES} bytes of text`;
    if (this.#used.toolBytes + sum(toolBytes) <= MAX_TOOL_BYTES) return undefined;
    return `${MAX_TOOL_BYTES} bytes of tool calls and results`;
  }

  #completeText(): EventInit[] {
    const text = this.#conversation.unfinishedText;
    return text ? [["assistant.completed", { text }]] : [];
  }

  async #store(ending: Ending): Promise<void> {
    this.#stopWork();
    try {
      await this.#commitEnding(ending);
    } catch (error) {
      if (!(error instanceof TurnLostError))
        console.error(`cannot end turn ${this.id}: ${messageOf(error)}`);
    }
    // Nothing reads the journal of an ended turn, so one that is left behind only takes space.
    if (isTerminal(this.turn.status)) this.journal.discard().catch(() => {});
  }

  /** An ending that the database refuses gives way to a smaller one, or the turn would never end. */
  async #commitEnding(ending: Ending): Promise<void> {
    const events = this.#record(this.#lastEvents(ending));
    const whole = this.#lastEntry(ending, events, this.#conversation.messages());
    let refusal = await refusalOf(this.#commit(whole));
    if (!refusal) return;
    if (ending.status === Status.SUCCEEDED && this.#refusal) refusal = this.#refusal;
    else refusal = await refusalOf(this.#commit(this.#lastEntry(ending, events)));
    if (!refusal) return;
    const message = `cannot store the turn: ${refusal}`;
    const cutShort = events.filter(({ type }) => type === "tool.failed");
    await Promise.all(cutShort.map((event) => this.#commit({ events: [event] })));
    const failed = this.#record([["turn.failed", { error: message }]]);
    await this.#commit(this.#lastEntry({ status: Status.FAILED, message }, failed));
  }

  /** Without `messages`, later turns read them from this one's events. */
  #lastEntry(ending: Ending, events: Entry["events"], messages?: Message[]): Entry {
    const { sessionId, ordinal } = this.turn;
    const replies: RepliesRecord = {
      id: childKey(sessionId, ordinal),
      turnId: this.id,
      ordinal,
      json: JSON.stringify(messages ?? []),
      ...(!messages && { inEvents: true }),
    };
    const outcome =
      ending.status === Status.SUCCEEDED
        ? {
            outputText: ending.result.outputText ?? this.#conversation.lastReply,
            structuredOutput: ending.result.structuredOutput,
          }
        : { statusMessage: ending.message };
    const patch = {
      ...outcome,
      ...this.#usage,
      status: ending.status,
      workedMs: this.clock.workedMs,
      completedAt: new Date(),
      activeIn: undefined,
    };
    return {
      events,
      writes: [{ store: this.environment.store.replies.name, put: replies }],
      patch,
    };
  }

  #lastEvents(ending: Ending): EventInit[] {
    const cutShort = this.failOpenCalls((id) =>
      this.journal.read(intentOf(id)) === undefined
        ? "The turn ended before this call had a result."
        : "The turn ended during this call, so its outcome is unknown.",
    );
    if (ending.status === Status.FAILED)
      return [...cutShort, ["turn.failed", { error: ending.message }]];
    if (ending.status !== Status.SUCCEEDED)
      return [...cutShort, ["turn.canceled", { reason: ending.message }]];
    const streamed = this.#completeText();
    const text = ending.result.outputText;
    const unsaid = text && streamed.length === 0 && !this.#conversation.lastReply;
    const said: EventInit[] = unsaid ? [["assistant.completed", { text }]] : streamed;
    const usage = {
      input_tokens: this.#usage.inputTokens,
      output_tokens: this.#usage.outputTokens,
    };
    return [...cutShort, ...said, ["turn.completed", { usage }]];
  }
}

/** Why the database will never take a commit, or undefined once it has. */
async function refusalOf(committed: Promise<void>): Promise<string | undefined> {
  try {
    await committed;
    return undefined;
  } catch (error) {
    if (hasCode(error, "invalid_argument", "resource_exhausted")) return messageOf(error);
    throw error;
  }
}

/** The journal's name for the note that a call with side effects is about to be made. */
export const intentOf = (callId: string) => `intent/${callId}`;

const textBytes = ([type, { text }]: EventInit) =>
  type === "assistant.delta" ? Buffer.byteLength(JSON.stringify(text ?? "")) - 2 : 0;

const toolBytes = ([type, data]: EventInit) =>
  type.startsWith("tool.") ? Buffer.byteLength(JSON.stringify(data)) : 0;
