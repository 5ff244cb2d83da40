import { useQuery } from "@tanstack/react-query";
import type { Sandbox } from "gestaltd/client";
import { Camera, Pause, Play, Trash2 } from "lucide-react";
import { Link } from "wouter";
import { client } from "../api/client.js";
import { useAction } from "../api/queries.js";
import { Button } from "../ui/button.js";
import { ConfirmButton } from "../ui/dialog.js";
import { Facts, Page, Section, Tabs } from "../ui/page.js";
import { Failure, Loaded, Notice } from "../ui/states.js";
import { Status } from "../ui/status.js";
import { Time } from "../ui/time.js";
import { Commands } from "./commands.js";
import { Files } from "./files.js";
import { History } from "./history.js";
import { isOver, nameOf, sandboxKey } from "./names.js";
import { Ports } from "./ports.js";
import { Routing } from "./routing.js";
import { useRuntimes } from "./runtimes.js";

const BACK = { href: "/sandboxes", label: "Sandboxes" };
export const TABS = { Commands: "", Files: "files", Ports: "ports", History: "history" };

export function SandboxPage({ id, tab }: { id: string; tab: string }) {
  const query = useQuery({
    queryKey: sandboxKey(id),
    queryFn: ({ signal }) => client.sandboxes.get(id, { signal }),
    refetchInterval: ({ state }) => !!state.data && !isOver(state.data) && 5000,
  });
  if (query.data) return <LoadedSandbox sandbox={query.data} error={query.error} tab={tab} />;
  return (
    <Page title="Sandbox" back={BACK}>
      <Loaded query={query}>{() => null}</Loaded>
    </Page>
  );
}

function LoadedSandbox({ sandbox, error, tab }: { sandbox: Sandbox; error: unknown; tab: string }) {
  const { id, status, statusMessage } = sandbox;
  const can = useRuntimes().data?.find(({ name }) => name === sandbox.provider)?.capabilities;
  const change = useAction(async (verb: "suspend" | "resume" | "snapshot") => {
    await (verb === "snapshot"
      ? client.sandboxes.snapshots.create(id)
      : client.sandboxes[verb](id));
  }, sandboxKey(id));
  const remove = useAction(() => client.sandboxes.delete(id), sandboxKey(id));
  const isSuspended = status === "suspended";
  const isLive = !isOver(sandbox);
  const isSnapshot = change.variables === "snapshot";
  const tabs = Object.entries(TABS).map(([name, end]) => [
    name,
    `/sandboxes/${id}${end && `/${end}`}`,
  ]);
  return (
    <Page
      title={nameOf(sandbox)}
      back={BACK}
      description={<Status of={status} />}
      actions={
        <>
          {isLive && can?.suspend && (
            <Button
              icon={isSuspended ? Play : Pause}
              busy={change.isPending && !isSnapshot}
              title={isSuspended ? undefined : "Ends its processes, and keeps its files"}
              onClick={() => change.mutate(isSuspended ? "resume" : "suspend")}
            >
              {isSuspended ? "Resume" : "Suspend"}
            </Button>
          )}
          {isLive && can?.snapshot && (
            <Button
              icon={Camera}
              busy={change.isPending && isSnapshot}
              onClick={() => change.mutate("snapshot")}
            >
              Take a snapshot
            </Button>
          )}
          {status !== "terminated" && (
            <ConfirmButton
              label="Delete"
              icon={Trash2}
              question="Delete this sandbox?"
              onConfirm={() => remove.mutateAsync()}
            >
              Its commands are stopped and its files are lost. Its snapshots stay.
            </ConfirmButton>
          )}
        </>
      }
    >
      <Failure error={change.error ?? error} />
      {change.isSuccess && isSnapshot && (
        <Notice tone="good">
          The snapshot was taken. <Link href="/sandboxes/snapshots">See your snapshots</Link>
        </Notice>
      )}
      {isLive ? (
        <div className="stack">
          <Tabs label="Sandbox" tabs={Object.fromEntries(tabs)} />
          {/* These stay mounted, so that a command runs on and a link is kept under another tab. */}
          <div hidden={tab !== TABS.Commands}>
            <Commands id={id} />
          </div>
          <div hidden={tab !== TABS.Ports}>
            <Ports id={id} isOffered={can?.ports !== false} />
          </div>
          {tab === TABS.Files && <Files sandbox={sandbox} />}
          {tab === TABS.History && <History id={id} />}
        </div>
      ) : (
        <>
          <Notice tone={status === "failed" ? "bad" : "plain"}>
            This sandbox has ended{statusMessage ? `: ${statusMessage}` : "."}
          </Notice>
          <History id={id} />
        </>
      )}
      <Routing sandbox={sandbox} />
      <Details sandbox={sandbox} />
    </Page>
  );
}

function Details({ sandbox }: { sandbox: Sandbox }) {
  const { workdir, sessionId, lastUsedAt, expiresAt } = sandbox;
  return (
    <Section title="Details" boxed>
      <Facts
        facts={{
          Id: <code>{sandbox.id}</code>,
          Runtime: sandbox.provider,
          Image: sandbox.image,
          Template: sandbox.template,
          "From snapshot": sandbox.snapshot && <code>{sandbox.snapshot}</code>,
          "Working folder": workdir && <code>{workdir}</code>,
          "Hosts it may reach":
            sandbox.egress && (sandbox.egress.allowedHosts?.join(", ") || "None"),
          "Commands run": sandbox.metrics.execCount,
          Created: <Time at={sandbox.createdAt} />,
          "Last used": lastUsedAt && <Time at={lastUsedAt} />,
          Ends: !isOver(sandbox) && expiresAt && <Time at={expiresAt} />,
          Session: sessionId && <Link href={`/chat/${sessionId}`}>Open the chat</Link>,
        }}
      />
    </Section>
  );
}
