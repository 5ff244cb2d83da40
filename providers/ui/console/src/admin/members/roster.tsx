import type { NewRoleMember, Page, RoleMember } from "gestaltd/client";
import { Plus } from "lucide-react";
import { useState } from "react";
import { Link } from "wouter";
import { client } from "../../api/client.js";
import { useAction, usePaged } from "../../api/queries.js";
import { Button } from "../../ui/button.js";
import { ConfirmButton, FormDialog } from "../../ui/dialog.js";
import { Section } from "../../ui/page.js";
import { Badge } from "../../ui/states.js";
import { type Column, Listing } from "../../ui/table.js";
import { withQuery } from "../address.js";
import { MemberFields, NO_CHOICE, nameOf, selectorOf, Who } from "../member-parts.js";
import { ACCESS_KEY } from "../setup.js";
import { SuggestingField } from "../suggesting-field.js";

interface Store {
  list(query: { cursor?: string }, options: { signal: AbortSignal }): Promise<Page<RoleMember>>;
  put(member: NewRoleMember): Promise<unknown>;
  delete(member: RoleMember): Promise<unknown>;
}

function storeOf(plugin: string | undefined): Store {
  const { admins, plugins } = client.admin.authorization;
  if (plugin === undefined) return admins;
  return {
    list: (query, options) => plugins.members.list(plugin, query, options),
    put: (member) => plugins.members.put(plugin, member),
    delete: (member) => plugins.members.delete(plugin, member),
  };
}

interface RosterProps {
  title: string;
  /** Without it, the administrators. */
  plugin?: string;
  roles: readonly string[];
  editable: boolean;
}

/** Who has which role, by the config or by a grant. */
export function Roster({ title, plugin, roles, editable }: RosterProps) {
  const store = storeOf(plugin);
  const list = usePaged([...ACCESS_KEY, "members", plugin], (cursor, signal) =>
    store.list({ cursor }, { signal }),
  );
  const put = useAction(store.put, ACCESS_KEY);
  const remove = useAction(store.delete, ACCESS_KEY);
  const [editing, setEditing] = useState<{ member?: RoleMember }>();
  const columns: Column<RoleMember>[] = [
    { title: "Member", cell: (member) => <Who member={member} /> },
    {
      title: "Role",
      cell: ({ role, source, effective }) => (
        <div className="two-lines">
          {role}
          {source === "static" && <span className="small muted">From the config</span>}
          {!effective && <Badge tone="warn">Overridden by the config</Badge>}
        </div>
      ),
    },
    {
      title: "Access",
      kind: "minor",
      cell: ({ subjectId, email }) => {
        const subject = subjectId ?? email;
        if (!plugin || !subject) return null;
        return <Link href={withQuery("/check", { plugin, subject })}>Check</Link>;
      },
    },
    {
      title: "Actions",
      kind: "actions",
      cell: (member) =>
        member.mutable ? (
          <div className="row wrapping">
            {member.effective && (
              <Button onClick={() => setEditing({ member })}>Change role</Button>
            )}
            <ConfirmButton
              label="Remove"
              question={`Remove ${nameOf(member)}?`}
              onConfirm={() => remove.mutateAsync(member)}
            >
              This grant ends with their next call. What the config or a group gives them stays.
            </ConfirmButton>
          </div>
        ) : (
          <Badge>Read-only</Badge>
        ),
    },
  ];
  return (
    <Section
      title={title}
      actions={
        editable && (
          <Button tone="primary" icon={Plus} onClick={() => setEditing({})}>
            {plugin ? "Add member" : "Add administrator"}
          </Button>
        )
      }
    >
      <Listing
        label={title}
        list={list}
        columns={columns.filter(({ title }) => plugin || title !== "Access")}
        keyOf={(one) => [one.source, one.selectorKind, one.selectorValue, one.role].join(" ")}
        empty={<p className="empty muted">Nobody has a role here yet.</p>}
      />
      {editing && (
        <RoleDialog
          title={plugin ? `Add a member to ${plugin}` : "Add an administrator"}
          member={editing.member}
          roles={roles}
          onSubmit={put.mutateAsync}
          onClose={() => setEditing(undefined)}
        />
      )}
    </Section>
  );
}

interface RoleDialogProps {
  title: string;
  member: RoleMember | undefined;
  roles: readonly string[];
  onSubmit(member: NewRoleMember): Promise<unknown>;
  onClose(): void;
}

function RoleDialog({ title, member, roles, onSubmit, onClose }: RoleDialogProps) {
  const [choice, setChoice] = useState(NO_CHOICE);
  // Of several roles none is filled in, so that nobody is given too much by default.
  const [role, setRole] = useState(member?.role ?? (roles.length === 1 ? roles.join() : ""));
  const who = member ? { subjectId: member.subjectId, group: member.group } : selectorOf(choice);
  return (
    <FormDialog
      title={member ? `Change the role of ${nameOf(member)}` : title}
      submitLabel={member ? "Save" : "Add"}
      onSubmit={() => onSubmit({ ...who, role: role.trim() })}
      onClose={onClose}
    >
      {!member && <MemberFields choice={choice} onChange={setChoice} />}
      <SuggestingField
        required
        label="Role"
        maxLength={64}
        hint={roles.length > 0 ? `The config names: ${roles.join(", ")}.` : "Any name will do."}
        suggestions={roles}
        value={role}
        onChange={setRole}
      />
    </FormDialog>
  );
}
