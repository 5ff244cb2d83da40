import { useQuery } from "@tanstack/react-query";
import type { Session } from "gestaltd/client";
import { Archive, ChevronLeft, Plus, Users } from "lucide-react";
import { useState } from "react";
import { Link, useLocation } from "wouter";
import { client } from "../api/client.js";
import { usePaged } from "../api/queries.js";
import { Button } from "../ui/button.js";
import { Loaded } from "../ui/states.js";
import { ShowMore } from "../ui/table.js";
import { Time } from "../ui/time.js";
import { textOf, titleFrom } from "./rows.js";

export const SESSIONS_KEY = ["chat", "sessions"];
const PAGE_SIZE = 25;
const REFRESH_MS = 15_000;

export const useSessions = (state: Session["state"]) =>
  usePaged(
    [...SESSIONS_KEY, "list", state],
    (cursor, signal) =>
      client.agent.sessions.list({ state, view: "summary", limit: PAGE_SIZE, cursor }, { signal }),
    { refetchInterval: REFRESH_MS },
  );

/** The title is the `clientRef`, as in the CLI. A session without one goes by its latest message. */
export function useSessionTitle({ id, clientRef, lastTurnAt }: Session): string {
  const { data, isLoading } = useQuery({
    queryKey: ["chat", "title", id],
    enabled: !clientRef && lastTurnAt !== undefined,
    staleTime: Number.POSITIVE_INFINITY,
    async queryFn({ signal }) {
      const { items } = await client.agent.turns.list(id, { limit: 1 }, { signal });
      const message = items[0]?.messages.findLast(({ role }) => role === "user");
      return message ? titleFrom(textOf(message)) : "";
    },
  });
  return clientRef || data || (isLoading ? "…" : "Untitled chat");
}

export function SessionList({ onPick }: { onPick(): void }) {
  const [archived, setArchived] = useState(false);
  const list = useSessions(archived ? "archived" : "active");
  return (
    <nav className="chat-list" aria-label="Chats">
      <Link href="/chat" className="button" onClick={onPick}>
        <Plus />
        New chat
      </Link>
      <div className="chat-links">
        <Loaded query={list}>
          {(sessions) =>
            sessions.length === 0 ? (
              <p className="muted small">
                {archived ? "No chat is archived." : "Your chats will be listed here."}
              </p>
            ) : (
              sessions.map((session) => <Item key={session.id} session={session} onPick={onPick} />)
            )
          }
        </Loaded>
        <ShowMore list={list} />
      </div>
      <Button
        tone="quiet"
        icon={archived ? ChevronLeft : Archive}
        onClick={() => setArchived(!archived)}
      >
        {archived ? "Back to active chats" : "Archived chats"}
      </Button>
    </nav>
  );
}

function Item({ session, onPick }: { session: Session; onPick(): void }) {
  const [location] = useLocation();
  const title = useSessionTitle(session);
  const { id, role, createdBy, createdAt, lastTurnAt } = session;
  const href = `/chat/${encodeURIComponent(id)}`;
  return (
    <Link href={href} aria-current={href === location ? "page" : undefined} onClick={onPick}>
      <span className="clipped">{title}</span>
      <span className="muted small clipped">
        <Time at={lastTurnAt ?? createdAt} />
        {role && (
          <>
            {" · "}
            <Users /> Shared by {createdBy.displayName || createdBy.subjectId}
          </>
        )}
      </span>
    </Link>
  );
}
