import type { Session } from "gestaltd/client";
import { Archive, ArchiveRestore, Pencil, Users } from "lucide-react";
import { useState } from "react";
import { client } from "../api/client.js";
import { useAction } from "../api/queries.js";
import { Button, IconButton } from "../ui/button.js";
import { Dialog, FormDialog } from "../ui/dialog.js";
import { TextField } from "../ui/field.js";
import { Members } from "../ui/members.js";
import { useTitle } from "../ui/page.js";
import { Failure } from "../ui/states.js";
import { SESSIONS_KEY, useSessionTitle } from "./session-list.js";

const { sessions } = client.agent;

interface HeadProps {
  session: Session;
  usage: string | undefined;
  canShare: boolean;
}

export function SessionHead({ session, usage, canShare }: HeadProps) {
  const { id, provider, state, role } = session;
  const title = useSessionTitle(session);
  useTitle(title);
  const [sharing, setSharing] = useState(false);
  const [name, setName] = useState<string>();
  const archived = state === "archived";
  const rename = useAction((clientRef: string) => sessions.update(id, { clientRef }), SESSIONS_KEY);
  const archive = useAction(
    () => sessions.update(id, { state: archived ? "active" : "archived" }),
    SESSIONS_KEY,
  );
  return (
    <>
      <div className="chat-head">
        <div>
          <h1 className="clipped">{title}</h1>
          <p className="muted small clipped">
            {[`Agent ${provider}`, usage].filter(Boolean).join(" · ")}
          </p>
        </div>
        {!role && (
          <>
            <IconButton label="Rename" icon={Pencil} onClick={() => setName(title)} />
            <IconButton
              label={archived ? "Restore" : "Archive"}
              icon={archived ? ArchiveRestore : Archive}
              busy={archive.isPending}
              onClick={() => archive.mutate()}
            />
          </>
        )}
        {canShare && (
          <Button icon={Users} onClick={() => setSharing(true)}>
            {role ? "Members" : "Share"}
          </Button>
        )}
      </div>
      <Failure error={archive.error} />
      {sharing && (
        <Dialog title="Members of this chat" onClose={() => setSharing(false)}>
          <Members
            api={sessions.members}
            of={id}
            owned={!role}
            hint="A viewer reads everything here, also what your tools return. An editor can send messages too, and the agent reads those in your turns."
          />
        </Dialog>
      )}
      {name !== undefined && (
        <FormDialog
          title="Rename this chat"
          submitLabel="Rename"
          onSubmit={() => rename.mutateAsync(name)}
          onClose={() => setName(undefined)}
        >
          <TextField
            label="Title"
            required
            maxLength={1024}
            value={name}
            onChange={(event) => setName(event.target.value)}
          />
        </FormDialog>
      )}
    </>
  );
}
