import { useQuery, useQueryClient } from "@tanstack/react-query";
import type { Session } from "gestaltd/client";
import { LoaderCircle, MessageSquareOff } from "lucide-react";
import { useEffect, useRef, useState, useSyncExternalStore } from "react";
import { Link } from "wouter";
import { client, hasCode } from "../api/client.js";
import { useAction } from "../api/queries.js";
import { Button } from "../ui/button.js";
import { InteractionCard } from "../ui/interaction.js";
import { Empty, Failure, Loaded, Loading, Notice } from "../ui/states.js";
import { useStored } from "../ui/stored.js";
import { Composer, hasMouse } from "./composer.js";
import { Feed } from "./feed.js";
import { Pickers } from "./pickers.js";
import { starterOf, tokensOf } from "./row-view.js";
import { type Entry, hasEnded, pendingOf } from "./rows.js";
import { DEFAULTS, keyOf, SCRIPTED, sendOnce, turnOf } from "./send.js";
import { SessionHead } from "./session-head.js";
import { SESSIONS_KEY } from "./session-list.js";
import { Transcript } from "./transcript.js";

const MAX_ANNOUNCED = 1000;

interface ConversationProps {
  me: string;
  canShare: boolean;
}

const Gone = () => (
  <div className="page">
    <Empty icon={MessageSquareOff} title="This chat is not here">
      It does not exist, or it is not shared with you.
    </Empty>
  </div>
);

export function Conversation({ id, ...rest }: ConversationProps & { id: string }) {
  const query = useQuery({
    queryKey: [...SESSIONS_KEY, "one", id],
    queryFn: ({ signal }) => client.agent.sessions.get(id, { signal }),
  });
  if (hasCode(query.error, "not_found")) return <Gone />;
  // Once the session is known, its feed tells of an outage.
  if (query.data) return <Opened session={query.data} {...rest} />;
  return (
    <div className="page">
      <Loaded query={query}>{() => null}</Loaded>
    </div>
  );
}

/** A hidden tab gives its connection back, since all tabs together have only six. */
function useFeed(sessionId: string) {
  const [feed] = useState(() => new Feed(sessionId));
  useEffect(() => {
    let running: AbortController | undefined;
    function adjust() {
      running?.abort();
      running = new AbortController();
      if (!document.hidden) feed.run(running.signal);
    }
    adjust();
    document.addEventListener("visibilitychange", adjust);
    return () => {
      running?.abort();
      document.removeEventListener("visibilitychange", adjust);
    };
  }, [feed]);
  const state = useSyncExternalStore(feed.subscribe, feed.state);

  // A new turn changes the session's time, and perhaps its title.
  const queries = useQueryClient();
  const newest = state.entries?.at(-1)?.turn.id;
  useEffect(() => {
    if (newest) void queries.invalidateQueries({ queryKey: SESSIONS_KEY });
  }, [newest, queries]);
  return { feed, ...state };
}

function Opened({ session, me, canShare }: ConversationProps & { session: Session }) {
  const { id, role } = session;
  const { feed, entries, earlier, reconnecting, error } = useFeed(id);
  const [choices, setChoices] = useStored(keyOf(me, id, "choices"), DEFAULTS);
  const [sent, setSent] = useState(0);
  const foot = useRef<HTMLDivElement>(null);
  const readEarlier = useAction(() => feed.readEarlier());
  if (hasCode(error, "not_found", "permission_denied")) return <Gone />;

  const [current, ...queued] = entries?.filter(({ turn }) => !hasEnded(turn)) ?? [];
  const pending = current && pendingOf(current);
  const own = current?.turn.createdBy.subjectId === me;
  const stop =
    current && (own || !role) ? () => client.agent.turns.cancel(current.turn.id) : undefined;
  const closed = whyClosed(session);

  // The card is about to go, and the focus with it. On a phone this would raise the keyboard.
  function focusComposer() {
    if (hasMouse()) foot.current?.querySelector("textarea")?.focus();
  }

  async function send(text: string) {
    const turn = turnOf(text, choices);
    await sendOnce(keyOf(me, id, "attempt"), turn, (idempotencyKey) =>
      client.agent.turns.create(id, { ...turn, idempotencyKey }),
    );
    setSent((count) => count + 1);
    void feed.sync();
  }

  return (
    <>
      <SessionHead
        session={session}
        canShare={canShare}
        usage={earlier ? undefined : usageOf(entries ?? [])}
      />
      {entries ? (
        <Transcript
          entries={entries}
          me={me}
          sent={sent}
          before={
            earlier && (
              <Button
                tone="quiet"
                busy={readEarlier.isPending}
                onClick={() => readEarlier.mutate()}
              >
                Show earlier messages
              </Button>
            )
          }
        >
          {entries.length === 0 && <p className="muted">Nothing has been said yet.</p>}
          {pending && (
            <InteractionCard
              key={pending.id}
              interaction={pending}
              waitsFor={own ? undefined : starterOf(current.turn)}
              onceOnly={role !== undefined}
              onSettled={focusComposer}
            />
          )}
          {current && !pending && (
            <p className="row muted small">
              <LoaderCircle className="spinning" />
              Working
            </p>
          )}
          {queued.length > 0 && (
            <p className="muted small">
              {queued.length === 1 ? "1 message waits" : `${queued.length} messages wait`} for the
              running turn to end.
            </p>
          )}
        </Transcript>
      ) : (
        <div className="chat-view">{!error && <Loading />}</div>
      )}
      <div ref={foot} className="chat-column chat-foot stack tight">
        {reconnecting && <Notice tone="warn">Reconnecting to the daemon…</Notice>}
        <Failure error={error ?? readEarlier.error} />
        {closed ? (
          <Notice tone="plain">{closed}</Notice>
        ) : (
          <Composer draftKey={keyOf(me, id, "draft")} onSend={send} onStop={stop}>
            <Pickers
              provider={session.provider}
              defaultModel={session.model}
              choices={choices}
              onChange={setChoices}
            />
          </Composer>
        )}
        {!closed && (choices.model || session.model) === SCRIPTED && (
          <p className="muted small">
            The scripted model follows commands and is not an AI.{" "}
            <Link href="/chat">See examples, or add a real one</Link>
          </p>
        )}
      </div>
      {/* It is mounted with the history, which is therefore not read out. */}
      {entries && (
        <p className="unseen" role="status">
          {announcementOf(current ?? entries.at(-1))}
        </p>
      )}
    </>
  );
}

function whyClosed({ role, state, metadata }: Session) {
  if (role === "viewer") return "You can read this chat, but not write in it.";
  if (typeof metadata?.taskId === "string") {
    return (
      <>
        This chat belongs to{" "}
        <Link href={`/tasks/${encodeURIComponent(metadata.taskId)}`}>a task</Link>, which takes its
        messages.
      </>
    );
  }
  return state === "archived" ? "This chat is archived, and takes no new messages." : undefined;
}

function usageOf(entries: readonly Entry[]): string | undefined {
  const sum = (name: "inputTokens" | "outputTokens") =>
    entries.reduce((all, { turn }) => all + (turn.usage?.[name] ?? 0), 0);
  return tokensOf({ inputTokens: sum("inputTokens"), outputTokens: sum("outputTokens") });
}

/** What a screen reader hears. It does not change with each delta. */
function announcementOf(entry: Entry | undefined): string {
  if (!entry) return "";
  const { status, outputText = "", statusMessage = "" } = entry.turn;
  const pending = pendingOf(entry);
  if (pending?.type === "approval") return `Approval needed. ${pending.title ?? ""}`;
  if (pending) return `The agent asks: ${pending.prompt ?? pending.title}`;
  if (status === "succeeded") return `The agent replied: ${outputText.slice(0, MAX_ANNOUNCED)}`;
  if (status === "failed") return `Failed. ${statusMessage}`;
  return status === "canceled" ? "Canceled." : "The agent is working.";
}
