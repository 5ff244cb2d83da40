import type { ApiToken, CreatedToken, NewToken, User } from "gestaltd/client";
import { Plus } from "lucide-react";
import { useState } from "react";
import { client } from "../../api/client.js";
import { useAction, usePaged } from "../../api/queries.js";
import { Button } from "../../ui/button.js";
import { Code } from "../../ui/code.js";
import { ConfirmButton, Dialog, FormDialog } from "../../ui/dialog.js";
import { TextField } from "../../ui/field.js";
import { Section } from "../../ui/page.js";
import { type Column, Listing } from "../../ui/table.js";
import { Time } from "../../ui/time.js";
import { ACCESS_KEY } from "../setup.js";

const { tokens } = client.admin;
const PREFIX = "service_account:";

function reachOf({ permissions, audience }: ApiToken): string {
  const names = permissions?.flatMap(
    ({ plugin, operations }) => operations?.map((one) => `${plugin}.${one}`) ?? plugin,
  );
  return `${names?.join(", ") ?? "All that its owner may"}${audience ? ", only over MCP" : ""}`;
}

export function Tokens({ user: { subjectId, subjectKind, disabled } }: { user: User }) {
  const list = usePaged([...ACCESS_KEY, "tokens", subjectId], (cursor, signal) =>
    tokens.list(subjectId, { cursor }, { signal }),
  );
  const revoke = useAction((id: string) => tokens.revoke(subjectId, id), ACCESS_KEY);
  const columns: Column<ApiToken>[] = [
    { title: "Name", cell: ({ name }) => name },
    { title: "May use", kind: "minor", cell: reachOf },
    { title: "Created", kind: "minor", cell: ({ createdAt }) => <Time at={createdAt} /> },
    { title: "Expires", cell: ({ expiresAt }) => <Time at={expiresAt} /> },
    {
      title: "Actions",
      kind: "actions",
      cell: ({ id, name }) => (
        <ConfirmButton
          label="Revoke"
          question={`Revoke ${name}?`}
          onConfirm={() => revoke.mutateAsync(id)}
        >
          Whatever uses this token stops working.
        </ConfirmButton>
      ),
    },
  ];
  const canMake = subjectKind === "service_account" && !disabled;
  return (
    <Section title="API tokens" actions={canMake && <NewTokenButton subjectId={subjectId} />}>
      <Listing
        label="API tokens"
        list={list}
        columns={columns}
        keyOf={({ id }) => id}
        empty={
          <p className="empty muted">
            No tokens.{subjectKind === "user" && " People make their own."}
          </p>
        }
      />
    </Section>
  );
}

/** Without `subjectId` it asks for the account, which its first token makes. */
export function NewTokenButton({ subjectId }: { subjectId?: string }) {
  const [open, setOpen] = useState(false);
  const [created, setCreated] = useState<CreatedToken>();
  return (
    <>
      <Button tone="primary" icon={Plus} onClick={() => setOpen(true)}>
        {subjectId ? "New token" : "New service account token"}
      </Button>
      {open && (
        <TokenForm subjectId={subjectId} onCreated={setCreated} onClose={() => setOpen(false)} />
      )}
      {created && !open && (
        <Dialog title="Copy the token now" onClose={() => setCreated(undefined)}>
          <p>
            It is not shown again. It expires <Time at={created.expiresAt} precise />.
          </p>
          <Code label="the token">{created.token}</Code>
          <footer>
            <Button tone="primary" onClick={() => setCreated(undefined)}>
              Done
            </Button>
          </footer>
        </Dialog>
      )}
    </>
  );
}

interface TokenFormProps {
  subjectId: string | undefined;
  onCreated(token: CreatedToken): void;
  onClose(): void;
}

function TokenForm({ subjectId, onCreated, onClose }: TokenFormProps) {
  const [typed, setTyped] = useState({ account: "", name: "", plugins: "", ttl: "" });
  const field = (name: keyof typeof typed) => ({
    value: typed[name],
    autoComplete: "off",
    onChange: ({ target }: { target: HTMLInputElement }) =>
      setTyped({ ...typed, [name]: target.value }),
  });
  const account = subjectId ?? PREFIX + typed.account.trim().replace(PREFIX, "");
  const create = useAction(
    async (token: NewToken) => onCreated(await tokens.create(account, token)),
    ACCESS_KEY,
  );
  const scopes = typed.plugins.split(/[\s,]+/).filter(Boolean);
  return (
    <FormDialog
      title="New service account token"
      submitLabel="Create"
      onClose={onClose}
      onSubmit={() =>
        create.mutateAsync({
          name: typed.name.trim(),
          scopes: scopes.length > 0 ? scopes : undefined,
          ttl: typed.ttl.trim() || undefined,
        })
      }
    >
      {!subjectId && (
        <TextField
          required
          label="Service account"
          placeholder="ci"
          hint="A new name makes a new account."
          {...field("account")}
        />
      )}
      <TextField required label="Token name" placeholder="deploy" {...field("name")} />
      <TextField
        label="Plugins"
        hint="Separated by spaces. Leave it empty for all that the account may use."
        {...field("plugins")}
      />
      <TextField
        label="Lifetime"
        hint="Such as 12h or 7d. Leave it empty for the longest that is allowed."
        {...field("ttl")}
      />
    </FormDialog>
  );
}
