import { useQuery } from "@tanstack/react-query";
import type { Group, Member, NewMember } from "gestaltd/client";
import { Plus, Users } from "lucide-react";
import { type ReactNode, useState } from "react";
import { Link, Route, Switch, useLocation } from "wouter";
import { client } from "../../api/client.js";
import { useAction, usePaged } from "../../api/queries.js";
import { NotFound } from "../../shell/shell.js";
import { Button } from "../../ui/button.js";
import { ConfirmButton, FormDialog } from "../../ui/dialog.js";
import { TextField } from "../../ui/field.js";
import { Page, Section } from "../../ui/page.js";
import { Empty, Loaded, Notice } from "../../ui/states.js";
import { type Column, Listing } from "../../ui/table.js";
import { useQueryValues } from "../address.js";
import { groupAddress, MemberFields, NO_CHOICE, nameOf, selectorOf, Who } from "../member-parts.js";
import { ACCESS_KEY, NoAuthorization, NoLogin, WithSetup } from "../setup.js";

const { groups, provider } = client.admin.authorization;

export default function Groups() {
  return (
    <Switch>
      <Route path="/groups" component={GroupsPage} />
      <Route component={NotFound} />
    </Switch>
  );
}

/** A group's name is any text, so it goes in the query and not in the path. */
function GroupsPage() {
  const [{ name }] = useQueryValues();
  return (
    <Page
      title={name ?? "Groups"}
      back={name ? { href: "/groups", label: "Groups" } : undefined}
      description="People are also in the groups that their login names. Those are not listed here."
    >
      <WithSetup>
        {({ login, authorization }) => (
          <>
            {!login && <NoLogin>A group matters only if it holds that user.</NoLogin>}
            {authorization ? (
              <IfStored>{name ? <GroupMembers key={name} name={name} /> : <GroupList />}</IfStored>
            ) : (
              <NoAuthorization>So it stores no groups.</NoAuthorization>
            )}
          </>
        )}
      </WithSetup>
    </Page>
  );
}

function IfStored({ children }: { children: ReactNode }) {
  const info = useQuery({
    queryKey: ["admin", "authorization provider"],
    queryFn: ({ signal }) => provider({ signal }),
  });
  return (
    <Loaded query={info}>
      {({ name, groups }) =>
        groups ? (
          children
        ) : (
          <Notice>
            The authorization provider <code>{name}</code> cannot store groups. Policies in the
            config can still name the groups of a login.
          </Notice>
        )
      }
    </Loaded>
  );
}

const COLUMNS: Column<Group>[] = [
  { title: "Group", cell: ({ name }) => <Link href={groupAddress(name)}>{name}</Link> },
  { title: "Members", kind: "end", cell: ({ memberCount }) => memberCount },
];

function GroupList() {
  const list = usePaged([...ACCESS_KEY, "groups"], (cursor, signal) =>
    groups.list({ cursor }, { signal }),
  );
  return (
    <Section title="Stored groups" actions={<AddButton />}>
      <Listing
        label="Groups"
        list={list}
        columns={COLUMNS}
        keyOf={({ name }) => name}
        empty={
          <Empty icon={Users} title="No groups yet">
            Put people in a group, and give them all a role at once under Members.
          </Empty>
        }
      />
    </Section>
  );
}

function GroupMembers({ name }: { name: string }) {
  const [, navigate] = useLocation();
  const list = usePaged([...ACCESS_KEY, "group", name], (cursor, signal) =>
    groups.members.list(name, { cursor }, { signal }),
  );
  const remove = useAction((member: Member) => groups.members.delete(name, member), ACCESS_KEY);
  const erase = useAction(() => groups.delete(name), ACCESS_KEY);
  const columns: Column<Member>[] = [
    {
      title: "Member",
      cell: (member) => <Who member={member} href={member.group && groupAddress(member.group)} />,
    },
    {
      title: "Actions",
      kind: "actions",
      cell: (member) => (
        <ConfirmButton
          label="Remove"
          question={`Remove ${nameOf(member)} from ${name}?`}
          onConfirm={() => remove.mutateAsync(member)}
        >
          They lose what the group gives them, unless their login names it.
        </ConfirmButton>
      ),
    },
  ];
  return (
    <Section
      title="Members"
      actions={
        <>
          <ConfirmButton
            label="Delete group"
            question={`Delete ${name}?`}
            onConfirm={() => erase.mutateAsync().then(() => navigate("/groups"))}
          >
            Its stored members and all of its grants are removed.
          </ConfirmButton>
          <AddButton group={name} />
        </>
      }
    >
      <Listing
        label="Members"
        list={list}
        columns={columns}
        keyOf={({ subjectId, group }) => subjectId ?? `group:${group}`}
        empty={<p className="empty muted">This group has no stored members.</p>}
      />
    </Section>
  );
}

/** A group exists for as long as it has a member, so a new one is made by adding its first. */
function AddButton({ group }: { group?: string }) {
  const [open, setOpen] = useState(false);
  return (
    <>
      <Button tone="primary" icon={Plus} onClick={() => setOpen(true)}>
        {group ? "Add member" : "New group"}
      </Button>
      {open && <AddDialog group={group} onClose={() => setOpen(false)} />}
    </>
  );
}

function AddDialog({ group, onClose }: { group?: string; onClose(): void }) {
  const [, navigate] = useLocation();
  const [typed, setTyped] = useState("");
  const [choice, setChoice] = useState(NO_CHOICE);
  const name = group ?? typed.trim();
  const put = useAction((member: NewMember) => groups.members.put(name, member), ACCESS_KEY);
  async function add() {
    await put.mutateAsync(selectorOf(choice));
    if (!group) navigate(groupAddress(name));
  }
  return (
    <FormDialog
      title={group ? `Add a member to ${group}` : "New group"}
      submitLabel={group ? "Add" : "Create"}
      onSubmit={add}
      onClose={onClose}
    >
      {!group && (
        <TextField
          required
          label="Name"
          hint="A group needs a first member, whom you name below."
          value={typed}
          onChange={({ target }) => setTyped(target.value)}
        />
      )}
      <MemberFields choice={choice} onChange={setChoice} />
    </FormDialog>
  );
}
