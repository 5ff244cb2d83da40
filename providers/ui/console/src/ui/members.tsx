import type { Client, NewSharedMember, SharedMember } from "gestaltd/client";
import { X } from "lucide-react";
import { type ReactNode, useState } from "react";
import { useAction, usePaged } from "../api/queries.js";
import { Button, IconButton } from "./button.js";
import { SelectField, TextField } from "./field.js";
import { Badge, Failure } from "./states.js";
import { Listing } from "./table.js";

const ROLES = { viewer: "Viewer", editor: "Editor", owner: "Owner" };

interface MembersProps {
  /** Such as `client.agent.sessions.members`. */
  api: Client["agent"]["sessions"]["members"];
  /** The id of what is shared. */
  of: string;
  /** Only the owner may change the members. */
  owned: boolean;
  /** What each role may do. */
  hint?: ReactNode;
}

const nameOf = ({ group, email, displayName, subjectId }: SharedMember) =>
  group ? `Group ${group}` : (email ?? displayName ?? subjectId ?? "");

function selectorOf(who: string): Omit<NewSharedMember, "role"> {
  if (who.startsWith("group:")) return { group: who.slice("group:".length) };
  if (who.includes(":")) return { subjectId: who };
  return who.includes("@") ? { email: who } : { group: who };
}

/** Whom something is shared with, and for its owner the means to change that. */
export function Members({ api, of, owned, hint }: MembersProps) {
  const key = ["shared-with", of];
  const list = usePaged(key, (cursor, signal) => api.list(of, { cursor }, { signal }));
  const [who, setWho] = useState("");
  const [role, setRole] = useState<NewSharedMember["role"]>("viewer");
  const add = useAction(async () => {
    await api.put(of, { ...selectorOf(who.trim()), role });
    setWho((now) => (now === who ? "" : now));
  }, key);
  const remove = useAction((member: SharedMember) => api.delete(of, member), key);
  return (
    <div className="stack">
      {owned && (
        <form
          className="stack tight"
          onSubmit={(event) => {
            event.preventDefault();
            if (!add.isPending) add.mutate();
          }}
        >
          <div className="row" style={{ alignItems: "flex-end" }}>
            <div style={{ flex: "1 1 12rem" }}>
              <TextField
                label="Email address or group"
                required
                autoComplete="off"
                value={who}
                onChange={(event) => setWho(event.target.value)}
              />
            </div>
            <SelectField
              label="Role"
              value={role}
              onChange={(event) => setRole(event.target.value === "editor" ? "editor" : "viewer")}
            >
              <option value="viewer">{ROLES.viewer}</option>
              <option value="editor">{ROLES.editor}</option>
            </SelectField>
            <Button type="submit" tone="primary" busy={add.isPending}>
              Add
            </Button>
          </div>
          {hint && <p className="muted small">{hint}</p>}
        </form>
      )}
      <Failure error={add.error ?? remove.error} />
      <Listing
        label="Members"
        list={list}
        empty={<p className="muted">It is shared with nobody.</p>}
        keyOf={(member) => member.subjectId ?? `group:${member.group}`}
        columns={[
          { title: "Member", cell: nameOf },
          { title: "Role", cell: (member) => <Badge>{ROLES[member.role]}</Badge> },
          {
            title: "Actions",
            kind: "actions",
            cell: (member) =>
              owned &&
              member.role !== "owner" && (
                <IconButton
                  label={`Remove ${nameOf(member)}`}
                  icon={X}
                  busy={remove.isPending && remove.variables === member}
                  onClick={() => remove.mutate(member)}
                />
              ),
          },
        ]}
      />
    </div>
  );
}
