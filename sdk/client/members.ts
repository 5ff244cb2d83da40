import { path } from "./path.js";
import type { PageQuery } from "./plugins.js";
import type { Removal } from "./schemas/members.js";
import type { CallOptions, Page, Transport } from "./transport.js";

/** A member as a list gives it, or the same with only that field. */
export type MemberName = { readonly subjectId?: string; readonly group?: string };

/** The members of a session, a plugin or a group, which `of` names. */
export interface MembersApi<New, Row> {
  list(of: string, query?: PageQuery, options?: CallOptions): Promise<Page<Row>>;
  /** Adds a member, or replaces their role. */
  put(of: string, member: New, options?: CallOptions): Promise<Row>;
  delete(of: string, member: MemberName, options?: CallOptions): Promise<Removal>;
}

export function membersApi<New extends object, Row>(
  { json, page }: Transport,
  pathOf: (of: string) => string,
): MembersApi<New, Row> {
  return {
    list: async (of, query, options) => page(pathOf(of), { ...query }, options),
    put: async (of, body, options) => json({ method: "PUT", path: pathOf(of), body }, options),
    async delete(of, { subjectId = "", group }, options) {
      const member = group === undefined ? subjectId : `group:${group}`;
      return json({ method: "DELETE", path: pathOf(of) + path`/${member}` }, options);
    },
  };
}
