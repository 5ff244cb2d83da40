import { ApiError, type Interaction, type Resolution, type TurnEvent } from "gestaltd/client";
import { despiteOutage, type Patience } from "../agent/outage.js";
import { explain } from "../failure.js";
import { allItems } from "../paging.js";
import { BLANK } from "../terminal/rows.js";
import type { Conversation } from "./conversation.js";
import type { Transcript } from "./transcript.js";
import { TurnView } from "./turn-view.js";

export interface TurnSurroundings {
  readonly conversation: Conversation;
  readonly transcript: Transcript;
  /** Aborts when the chat ends. The turn goes on. */
  readonly signal: AbortSignal;
  /** The name of whoever started the turn, if that is another member of the session. */
  readonly other?: string | undefined;
  changed(): void;
}

/** Longer than any pause between two attempts, so that silence this long means one succeeded. */
const RETRY_SILENCE_MS = 6000;

const isConflict = (error: unknown) => error instanceof ApiError && error.status === 409;

/** A turn that the chat follows, from the request that starts it to its last event. */
export class LiveTurn {
  readonly view: TurnView;
  readonly startedAt = Date.now();
  readonly #surroundings: TurnSurroundings;
  readonly #patience: Patience;
  readonly #id: Promise<string>;
  /** Requests without an outcome yet. Only the first has been shown. */
  #open: Interaction[] = [];
  #answering = false;
  #canceling = false;
  #lastRetryAt = 0;

  /** `turn` is the id of one that exists, or the messages of a new one. */
  constructor(surroundings: TurnSurroundings, turn: string | string[]) {
    const { conversation, transcript, signal } = surroundings;
    this.#surroundings = surroundings;
    this.view = new TurnView(transcript);
    const onRetry = () => {
      this.#lastRetryAt = Date.now();
    };
    this.#patience = { signal, onRetry };
    this.#id = Array.isArray(turn)
      ? conversation.send(turn, this.#patience).then(({ id }) => id)
      : Promise.resolve(turn);
  }

  /** What the person is being asked. */
  get request(): Interaction | undefined {
    return this.#surroundings.other === undefined ? this.#unanswered : undefined;
  }

  /** The other member whose answer the turn waits for. */
  get waitsFor(): string | undefined {
    return this.#unanswered && this.#surroundings.other;
  }

  /** Another's turn may be canceled only by the session's owner, who has no `role`. */
  get cancelable(): boolean {
    const { other, conversation } = this.#surroundings;
    return other === undefined || conversation.session.role === undefined;
  }

  get canceling(): boolean {
    return this.#canceling;
  }

  get reconnecting(): boolean {
    return Date.now() - this.#lastRetryAt < RETRY_SILENCE_MS;
  }

  async follow(): Promise<void> {
    const { conversation, signal, changed } = this.#surroundings;
    const options = { signal, onReconnect: this.#patience.onRetry };
    try {
      for await (const event of conversation.client.agent.turns.stream(await this.#id, options)) {
        this.#lastRetryAt = 0;
        if (event.type.startsWith("interaction.")) await this.#track(event);
        if (event.type === "turn.canceled" || event.type === "turn.failed") this.#abandonRequests();
        this.view.show(event);
        changed();
      }
    } finally {
      this.#abandonRequests();
      this.view.settle();
    }
  }

  async answer({ turnId, id }: Interaction, resolution: Resolution): Promise<void> {
    const { conversation, signal } = this.#surroundings;
    const { interactions } = conversation.client.agent;
    this.#answering = true;
    try {
      const resolve = () => interactions.resolve(turnId, id, resolution, { signal });
      await despiteOutage(resolve, this.#patience);
    } catch (error) {
      // After a conflict, the stream brings the answer that won.
      if (!isConflict(error)) this.#answering = false;
      this.#report("Your answer was not taken", error);
    }
  }

  async cancel(): Promise<void> {
    this.#canceling = true;
    // `follow` reports a turn that never started.
    const id = await this.#id.catch(() => undefined);
    if (id === undefined) return;
    await this.#surroundings.conversation.cancel(id, this.#patience).catch((error) => {
      if (isConflict(error)) return;
      this.#canceling = false;
      this.#report("The turn was not canceled", error);
    });
  }

  get #unanswered(): Interaction | undefined {
    const [first] = this.#open;
    return first?.state === "pending" && !this.#answering && !this.#canceling ? first : undefined;
  }

  async #track({ type, turnId, data }: TurnEvent): Promise<void> {
    const { conversation, signal } = this.#surroundings;
    const { interactions } = conversation.client.agent;
    const list = () => allItems((query) => interactions.list(turnId, query, { signal }));
    const found = (await despiteOutage(list, this.#patience)).find(
      ({ id }) => id === data.interaction_id,
    );
    this.#lastRetryAt = 0;
    if (!found) return;
    if (type === "interaction.requested") {
      if (this.#open.push(found) === 1) this.view.showRequest(found);
    } else {
      this.#open = this.#open.map((one) => (one.id === found.id ? found : one));
    }
    while (this.#open[0] && this.#open[0].state !== "pending") {
      this.view.showOutcome(this.#open[0]);
      this.#open.shift();
      this.#answering = false;
      if (this.#open[0]) this.view.showRequest(this.#open[0]);
    }
  }

  #abandonRequests(): void {
    if (this.#open.length > 0) this.#surroundings.transcript.screen.print([BLANK]);
    this.#open = [];
  }

  #report(what: string, error: unknown): void {
    const { transcript, signal, changed } = this.#surroundings;
    if (signal.aborted) return;
    transcript.failure(`${what}: ${explain(error)}`);
    changed();
  }
}
