import { randomUUID } from "node:crypto";
import {
  Cache,
  definePlugin,
  GestaltError,
  IndexedDB,
  type OperationContext,
  operation,
} from "gestaltd/sdk";
import { z } from "zod";

const MAX_NOTES = 1000;

type Note = { id: string; owner: string; text: string; createdAt: Date };

const db = new IndexedDB();
const notes = db.objectStore<Note>("notes");
const cache = new Cache();

/**
 * A cached list is keyed by a revision that every write replaces in the same commit. So a stale
 * list is never read again, and a cache that is down or restarted only makes a read slower.
 */
const revisions = db.objectStore<{ id: string; revision: string }>("revisions");
const newRevision = (owner: string) => ({
  store: "revisions",
  put: { id: owner, revision: randomUUID() },
});

const ofCaller = ({ subject }: OperationContext) => ({ index: "by_owner", values: [subject.id] });

const list = operation({
  description: "List your notes, oldest first.",
  readOnly: true,
  output: z.object({ notes: z.array(z.object({ id: z.string(), text: z.string() })) }),
  async handler(_, context) {
    const key = (await revisions.get(context.subject.id, context))?.revision;
    if (!key) return { notes: [] };
    const cached = await cache.get(key, context).catch(() => undefined);
    if (cached) return JSON.parse(new TextDecoder().decode(cached));

    const found = [];
    for await (const { id, text } of notes.scan(ofCaller(context), context))
      found.push({ id, text });
    await cache.set(key, JSON.stringify({ notes: found }), { ttlMs: 60_000 }).catch(() => {});
    return { notes: found };
  },
});

const add = operation({
  description: "Add a note.",
  destructive: false,
  input: z.strictObject({ text: z.string().min(1).max(4000).describe("What to write down.") }),
  async handler({ text }, context) {
    const owner = context.subject.id;
    if ((await notes.index("by_owner").count([owner], undefined, context)) >= MAX_NOTES) {
      throw new GestaltError(
        "failed_precondition",
        `you have ${MAX_NOTES} notes; delete one first`,
      );
    }
    const note: Note = { id: randomUUID(), owner, text, createdAt: new Date() };
    await db.batch({ writes: [{ store: "notes", add: note }, newRevision(owner)] }, context);
    return { id: note.id, text };
  },
});

const remove = operation({
  description: "Delete one of your notes.",
  destructive: true,
  input: z.strictObject({ id: z.string().min(1).max(256).describe("The note's id, from list.") }),
  async handler({ id }, context) {
    const owner = context.subject.id;
    if ((await notes.get(id, context))?.owner !== owner) {
      throw new GestaltError("not_found", `there is no note "${id}"`);
    }
    await db.batch({ writes: [{ store: "notes", delete: id }, newRevision(owner)] }, context);
    return { id, deleted: true };
  },
});

const echo = operation({
  description: "Give the text back, and store nothing.",
  readOnly: true,
  input: z.strictObject({ text: z.string().describe("Any text.") }),
  handler: ({ text }) => ({ text }),
});

export default definePlugin({
  operations: { list, add, delete: remove, echo },
  async configure() {
    await db.createObjectStore("revisions");
    await db.createObjectStore("notes", {
      indexes: [{ name: "by_owner", keyPath: ["owner", "createdAt"] }],
    });
  },
});
