import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { Authorization, allPages } from "../../authorization/client.js";
import type { AuthorizationPage, Paging, Relationship } from "../../authorization/types.js";
import type { Channel } from "../../rpc/index.js";

const CALL_TIMEOUT_MS = 30_000;
const PAGE = 2;

export interface Fixture {
  readonly authorization: Authorization;
  /** A resource type of this case's own, so that what other cases stored does not show. */
  readonly type: string;
  /** A relationship to the resource of that type with this id. */
  on(id: string, relation: string, subject: string): Relationship;
  write(...writes: Relationship[]): Promise<void>;
  may(subject: string, action: string, id: string): Promise<boolean>;
}

export function withFixture(
  channel: Channel,
  check: (fixture: Fixture) => Promise<void>,
): Promise<void> {
  const authorization = new Authorization({
    unary: (method, request) =>
      channel.unary(method, request, { deadline: Date.now() + CALL_TIMEOUT_MS }),
    stream: (method, requests, options) => channel.stream(method, requests, options),
    close() {},
  });
  const type = `doc_${randomBytes(6).toString("hex")}`;
  return check({
    authorization,
    type,
    on: (id, relation, subject) => ({ subject, relation, resource: `${type}:${id}` }),
    write: (...writes) => authorization.writeRelationships({ writes }),
    may: (subject, action, id) =>
      authorization.check({ subject, action, resource: `${type}:${id}` }),
  });
}

/** Reads in small pages, which together must hold `expected`, in any order. */
export async function assertPages<T>(
  read: (paging: Paging) => Promise<AuthorizationPage<T>>,
  expected: readonly T[],
): Promise<void> {
  const found = await allPages(async (after) => {
    const page = await read({ limit: PAGE, after });
    assert.ok(page.items.length <= PAGE, `a page of ${PAGE} has ${page.items.length} items`);
    return page;
  });
  const sorted = (items: readonly T[]) => items.map((item) => JSON.stringify(item)).sort();
  assert.deepEqual(sorted(found), sorted(expected));
}
