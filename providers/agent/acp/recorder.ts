import type { AgentTurn, JsonObject } from "gestaltd/sdk";
import { cut } from "./values.js";

const MIB = 1024 * 1024;
/** What the agent's own activity leaves free, for Gestalt's tools, approvals and the turn's end. */
const RESERVE = { events: 20_000, steps: 3000, toolBytes: MIB, textBytes: 256 * 1024 };
/** For thoughts, plans and diffs together, which the turn itself does not limit. */
const MAX_ASIDE_CHARACTERS = 4 * MIB;
const FULL_CHARACTERS = 8000;
const BRIEF_CHARACTERS = 200;
/** At six bytes of JSON a character, this fits in the reserve. */
const ENDING_CHARACTERS = 32_000;
const CUT_NOTICE = "\n\n[This turn is too long to record in full. Its last message follows.]\n\n";

/** Writes to a turn within its limits, so that a long run is cut down and does not fail. */
export class Recorder {
  readonly #turn: AgentTurn;
  #asideCharacters = 0;
  /** Once text has stopped fitting: the end of the latest message. */
  #ending: string | undefined;

  constructor(turn: AgentTurn) {
    this.#turn = turn;
  }

  /** How many characters of a tool's input or output are kept. */
  get detail(): number {
    return this.#turn.room().toolBytes > RESERVE.toolBytes + MIB
      ? FULL_CHARACTERS
      : BRIEF_CHARACTERS;
  }

  /** Whether one more of the agent's own tool calls can be shown. */
  get takesCalls(): boolean {
    const { events, steps, toolBytes } = this.#turn.room();
    return events > RESERVE.events && steps > RESERVE.steps && toolBytes > RESERVE.toolBytes;
  }

  async say(text: string): Promise<void> {
    const { events, textBytes } = this.#turn.room();
    const fits =
      events > RESERVE.events &&
      textBytes - Buffer.byteLength(JSON.stringify(text)) > RESERVE.textBytes;
    if (fits && this.#ending === undefined) await this.#turn.say(text);
    else this.#ending = ((this.#ending ?? "") + text).slice(-ENDING_CHARACTERS);
  }

  /** What is said from now on is a new message. */
  endMessage(): void {
    this.#ending &&= "";
  }

  async think(text: string): Promise<void> {
    const kept = cut(text, ENDING_CHARACTERS);
    if (this.#takesAside(kept)) await this.#turn.think(kept);
  }

  async emit(type: string, data: JsonObject): Promise<void> {
    if (this.#takesAside(JSON.stringify(data))) await this.#turn.emit(type, data);
  }

  async finish(): Promise<void> {
    if (this.#ending !== undefined) await this.#turn.say(CUT_NOTICE + this.#ending);
  }

  /** Asides stop well before the reply does. */
  #takesAside({ length }: string): boolean {
    this.#asideCharacters += length;
    return (
      this.#asideCharacters <= MAX_ASIDE_CHARACTERS && this.#turn.room().events > 4 * RESERVE.events
    );
  }
}
