import type { User } from "gestaltd/client";
import { client } from "../api/client.js";
import { WHOLE } from "./lists.js";
import { nameOf } from "./member-parts.js";

export interface Subject {
  readonly id: string;
  readonly name: string;
  readonly user?: User;
}

/** The subject that has this id or address. An id need not be any user's yet. */
export async function findSubject(text: string, signal: AbortSignal): Promise<Subject> {
  const wanted = text.toLowerCase();
  let cursor: string | undefined;
  do {
    const query = { search: text.slice(0, 256), limit: WHOLE, cursor };
    const page = await client.admin.users.list(query, { signal });
    const user = page.items.find(({ subjectId, email }) => subjectId === text || email === wanted);
    if (user) return { id: user.subjectId, name: nameOf(user), user };
    cursor = page.cursor;
  } while (cursor);
  if (text.includes(":")) return { id: text, name: text };
  throw new Error(`no user has the address "${text}"; give an address, or an ID such as user:ada`);
}
