import type { Message, NewTurn, ToolRef } from "gestaltd/client";
import { UsageError } from "../usage-error.js";

export interface TurnFlags {
  message?: string[];
  system?: string[];
  tool?: string[];
  model?: string;
  idempotencyKey?: string;
}

/** The flags laid over a request from a file: lists are extended, and other fields replaced. */
export function turnRequest(flags: TurnFlags, base: Partial<NewTurn> = {}): NewTurn {
  const { messages: earlier = [], toolRefs: attached = [] } = base;
  if (!Array.isArray(earlier) || !Array.isArray(attached)) {
    throw new UsageError('--input: "messages" and "toolRefs" must be lists');
  }
  const from = (role: Message["role"], texts: string[] = []) =>
    texts.map((text) => ({ role, text }));
  const messages = [...from("system", flags.system), ...earlier, ...from("user", flags.message)];
  if (messages.length === 0) {
    throw new UsageError('a turn needs a message; give --message, or --input with "messages"');
  }
  const toolRefs = [...attached, ...(flags.tool ?? []).map(parseToolRef)];
  return {
    ...base,
    messages,
    toolRefs: toolRefs.length > 0 ? toolRefs : undefined,
    model: flags.model ?? base.model,
    idempotencyKey: flags.idempotencyKey ?? base.idempotencyKey,
  };
}

export function parseToolRef(text: string): ToolRef {
  const [, plugin, operation] = /^([^:]+)(?::(.+))?$/.exec(text) ?? [];
  if (!plugin) throw new UsageError(`tool "${text}": expected plugin or plugin:operation`);
  return { plugin, operation };
}
