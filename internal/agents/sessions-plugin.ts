import { identifier, object, oneOf } from "../../sdk/client/schemas/fields.js";
import { builtInOperation, builtInPlugin, type Plugin } from "../plugins/index.js";
import type { Agents } from "./agents.js";
import { transcriptMarkdown } from "./transcript-markdown.js";

const LISTED_SESSIONS = 20;
const PEEKED_TURNS = 3;

const sessionId = { ...identifier, description: "A session's id, from sessions.list." } as const;
const count = (maximum: number, fallback: number) =>
  ({ type: "integer", minimum: 1, maximum, description: `${fallback} unless given.` }) as const;

/** Lets an agent read its caller's other conversations. */
export function sessionsPlugin({ sessions, transcripts }: Agents): Plugin {
  const list = builtInOperation(
    {
      description: "List your agent sessions, newest first, to find an earlier conversation.",
      readOnly: true,
      input: object({
        limit: count(100, LISTED_SESSIONS),
        state: oneOf("active", "archived"),
        cursor: { ...identifier, description: "The nextCursor of the page before." },
      }),
    },
    async ({ limit = LISTED_SESSIONS, ...query }, { caller }) => {
      // Anyone can share a session with the caller, and must not so put text before their agent.
      const own = { ...query, limit, view: "summary", owner: "me" } as const;
      const { items, next } = await sessions.list(caller, own);
      return { sessions: items.map(({ createdBy: _, ...session }) => session), nextCursor: next };
    },
  );
  const peek = builtInOperation(
    {
      description: "Read the last few turns of one of your agent sessions.",
      readOnly: true,
      input: object({ sessionId, turns: count(50, PEEKED_TURNS) }, "sessionId"),
    },
    ({ sessionId, turns = PEEKED_TURNS }, { caller }) => transcripts.get(caller, sessionId, turns),
  );
  const whole = builtInOperation(
    {
      description: "Read the whole transcript of one of your agent sessions, as JSON or Markdown.",
      readOnly: true,
      input: object({ sessionId, format: oneOf("json", "markdown") }, "sessionId"),
    },
    async ({ sessionId, format }, { caller }) => {
      const transcript = await transcripts.get(caller, sessionId);
      return format === "markdown" ? { markdown: transcriptMarkdown(transcript) } : transcript;
    },
  );
  const info = { displayName: "Sessions", description: "Your earlier conversations with agents." };
  return builtInPlugin("sessions", info, { list, peek, export: whole });
}
