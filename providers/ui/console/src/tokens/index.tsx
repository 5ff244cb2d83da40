import type { ApiToken, CreatedToken } from "gestaltd/client";
import { KeyRound, Plus } from "lucide-react";
import { useState } from "react";
import { Route, Switch } from "wouter";
import { client } from "../api/client.js";
import { useAction, usePaged } from "../api/queries.js";
import { useVisit } from "../api/visit.js";
import { NotFound } from "../shell/shell.js";
import { Button } from "../ui/button.js";
import { Code } from "../ui/code.js";
import { ConfirmButton } from "../ui/dialog.js";
import { Page, Section } from "../ui/page.js";
import { Badge, Empty, Notice } from "../ui/states.js";
import { type Column, Listing } from "../ui/table.js";
import { Time } from "../ui/time.js";
import { NewTokenDialog } from "./new-token.js";
import "./tokens.css";

const TOKENS_KEY = ["tokens"];

export default function Tokens() {
  return (
    <Switch>
      <Route path="/tokens" component={TokenList} />
      <Route component={NotFound} />
    </Switch>
  );
}

function TokenList() {
  const { info } = useVisit();
  const tokens = usePaged(TOKENS_KEY, (cursor, signal) =>
    client.tokens.list({ cursor }, { signal }),
  );
  const [isCreating, setCreating] = useState(false);
  // The secret is kept here alone, and not in the cache of a query or an action.
  const [created, setCreated] = useState<CreatedToken>();
  const revoke = useAction(async (id?: string) => {
    await (id ? client.tokens.revoke(id) : client.tokens.revokeAll());
    if (!id || id === created?.id) setCreated(undefined);
  }, TOKENS_KEY);
  const columns: Column<ApiToken>[] = [
    {
      title: "Name",
      cell: ({ name, audience }) => (
        <span className="row token-text">
          {name} {audience === "mcp" && <Badge tone="info">MCP client</Badge>}
        </span>
      ),
    },
    { title: "May use", cell: (token) => <Reach token={token} /> },
    { title: "Created", kind: "minor", cell: ({ createdAt }) => <Time at={createdAt} /> },
    { title: "Expires", kind: "minor", cell: ({ expiresAt }) => <Time at={expiresAt} /> },
    {
      title: "Actions",
      kind: "actions",
      cell: ({ id, name }) => (
        <ConfirmButton
          label="Revoke"
          question={`Revoke ${name}?`}
          onConfirm={() => revoke.mutateAsync(id)}
        >
          Whatever uses it loses access at once. This cannot be undone.
        </ConfirmButton>
      ),
    },
  ];
  return (
    <Page
      title="API tokens"
      description="A token lets a script, the CLI or an MCP client act as you."
      actions={
        <>
          {(tokens.data?.length ?? 0) > 1 && (
            <ConfirmButton
              label="Revoke all"
              question="Revoke all your tokens?"
              onConfirm={() => revoke.mutateAsync(undefined)}
            >
              Your scripts, the CLI and your MCP clients lose access at once. This cannot be undone.
            </ConfirmButton>
          )}
          <Button tone="primary" icon={Plus} onClick={() => setCreating(true)}>
            New token
          </Button>
        </>
      }
    >
      {info.provider === "none" && (
        <Notice>
          This daemon has no login, so whoever can reach it needs no token. A token that is sent is
          still checked, so a narrowed one can limit a client that you set up. To require tokens,
          add an entry to <code>providers.authentication</code> in the config.
        </Notice>
      )}
      {created && (
        <Section
          title="Your new token"
          boxed
          actions={<Button onClick={() => setCreated(undefined)}>Done</Button>}
        >
          <Code label="the token">{created.token}</Code>
          <Notice tone="warn">Copy it now. It is not shown again.</Notice>
        </Section>
      )}
      <Listing
        list={tokens}
        label="API tokens"
        columns={columns}
        keyOf={({ id }) => id}
        empty={
          <Empty icon={KeyRound} title="No tokens yet">
            Those that you make are listed here, with the MCP clients that you have let in.
          </Empty>
        }
      />
      {isCreating && (
        <NewTokenDialog
          onClose={() => setCreating(false)}
          onCreated={(token) => {
            setCreated(token);
            void tokens.refetch();
          }}
        />
      )}
    </Page>
  );
}

function Reach({ token: { permissions, audience } }: { token: ApiToken }) {
  if (!permissions) return audience === "mcp" ? "All your MCP tools" : "All that you may";
  return permissions.map(({ plugin, operations }) => (
    <div key={plugin} className="token-text">
      {plugin} <span className="small muted">{operations?.join(", ") ?? "all operations"}</span>
    </div>
  ));
}
