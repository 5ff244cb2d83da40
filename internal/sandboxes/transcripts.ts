import type * as shapes from "../../sdk/client/schemas/sandboxes.js";
import type { Caller } from "../identity/caller.js";
import { DEFAULT_PAGE_SIZE, numberIn, type Page, type PageRequest } from "../store/paging.js";
import { open } from "./admission.js";
import type { SandboxContext } from "./context.js";
import { ended } from "./errors.js";
import { isOver } from "./lifecycle.js";
import { MAX_MESSAGE_BYTES } from "./limits.js";
import { checkSize } from "./requests.js";

/** Oldest first. The cursor is the `seq` that the page begins after. */
export async function readTranscript(
  context: SandboxContext,
  caller: Caller,
  id: string,
  { limit = DEFAULT_PAGE_SIZE, cursor = "0" }: PageRequest,
): Promise<Page<shapes.SandboxTranscriptEntry>> {
  const { record } = await open(context, caller, id);
  const { entries, more } = await context.records.transcript(record.id, numberIn(cursor), limit);
  return { items: entries, next: more ? entries.at(-1)?.seq.toString() : undefined };
}

/** A message is only noted: it neither resumes the sandbox nor keeps it awake. */
export async function appendMessage(
  context: SandboxContext,
  caller: Caller,
  id: string,
  { content, role = "user" }: shapes.NewSandboxInput,
): Promise<shapes.SandboxTranscriptEntry> {
  checkSize("content", content, MAX_MESSAGE_BYTES);
  const opened = await open(context, caller, id);
  const createdAt = new Date().toISOString();
  const entry = {
    kind: "message",
    subjectId: caller.subject.id,
    role,
    content,
    createdAt,
  } as const;
  const { entries: seq } = await context.ledger.update(opened.record.id, (record) => {
    if (isOver(record)) throw ended(record);
    return { set: { usage: { ...record.usage, messages: record.usage.messages + 1 } }, entry };
  });
  return { seq, ...entry };
}
