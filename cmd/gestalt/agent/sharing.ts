import { GestaltError, type NewMember, type SharedMember } from "gestaltd/client";
import type { Context } from "../context.js";
import { allItems, printPage } from "../paging.js";
import { oneLine } from "../terminal/sanitize.js";
import { UsageError } from "../usage-error.js";

interface MemberFlags {
  email?: string;
  subject?: string;
  group?: string;
}

export async function share(
  { client, print, terminal }: Context,
  id: string,
  { role, ...flags }: MemberFlags & { role: "viewer" | "editor" },
): Promise<void> {
  const member = await client.agent.sessions.members.put(id, { ...selectorOf(flags), role });
  print(member, () => terminal.out.line(`Shared with ${nameOf(member)} as ${role}.`));
}

export async function unshare(context: Context, id: string, flags: MemberFlags): Promise<void> {
  const selector = selectorOf(flags);
  const member = selector.email ? await byEmail(context, id, selector.email) : selector;
  const removal = await context.client.agent.sessions.members.delete(id, member);
  context.print(removal, () => context.terminal.out.line(`Removed ${nameOf(member)}.`));
}

export async function members(context: Context, id: string): Promise<void> {
  const items = await allMembers(context, id);
  printPage(
    context,
    "members",
    { items },
    {
      MEMBER: (member) => member.subjectId ?? `group:${member.group}`,
      ROLE: (member) => member.role,
      EMAIL: (member) => member.email,
      NAME: (member) => member.displayName,
    },
  );
}

const allMembers = ({ client }: Context, id: string) =>
  allItems((query) => client.agent.sessions.members.list(id, query));

async function byEmail(context: Context, id: string, address: string): Promise<SharedMember> {
  const all = await allMembers(context, id);
  const found = all.find(({ email }) => email?.toLowerCase() === address.toLowerCase());
  if (found) return found;
  throw new GestaltError("not_found", `no member has the address ${JSON.stringify(address)}`);
}

function selectorOf({ email, subject, group }: MemberFlags): NewMember {
  const given = [email, subject, group].filter((flag) => flag !== undefined);
  if (given.length === 1 && given[0]) return { email, subjectId: subject, group };
  throw new UsageError("name one member, with --email, --subject or --group");
}

const nameOf = ({ email, subjectId, group }: NewMember) =>
  oneLine(email ?? subjectId ?? `group ${group}`);
