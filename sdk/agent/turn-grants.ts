import { GestaltError } from "../errors.js";
import type { TurnGrant } from "./agent-host.js";
import type { AgentTurn } from "./types.js";

/** By a turn's signal, which a copy of the turn shares. So a grant is no field that could be logged. */
const grants = new WeakMap<AbortSignal, TurnGrant>();

export function keepGrant(signal: AbortSignal, grant: TurnGrant): void {
  grants.set(signal, grant);
}

export function grantOf(turn: AgentTurn): TurnGrant {
  const grant = grants.get(turn.signal);
  if (grant) return grant;
  throw new GestaltError("invalid_argument", "this is not a turn that runTurn was given");
}
