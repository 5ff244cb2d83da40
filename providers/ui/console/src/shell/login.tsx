import { useQuery, useQueryClient } from "@tanstack/react-query";
import type { Client, Visit } from "gestaltd/client";
import { Fragment, type ReactNode, useEffect, useRef, useState } from "react";
import { client, forgetDrafts, hasCode, tabToken } from "../api/client.js";
import { ME_KEY } from "../api/queries.js";
import { VisitContext } from "../api/visit.js";
import { Button } from "../ui/button.js";
import { Dialog } from "../ui/dialog.js";
import { Failure, Loading, Notice } from "../ui/states.js";
import { LoginChoices } from "./login-choices.js";
import { NotAdministrator, Welcome } from "./welcome.js";

const RETRY_MS = 2000;

type Ask = (client: Client) => Promise<Visit>;

/**
 * Shows its children to whoever is logged in, and the way to log in to anyone else. Once shown they
 * stay, with all that was typed, through an outage and past the end of the login.
 */
export function LoginGate({ admin, children }: { admin?: boolean; children: ReactNode }) {
  const ask: Ask = (one) => (admin ? one.admin : one.auth).visit();
  const { data: latest, error, refetch } = useLatestVisit(ask);
  const [kept, keep] = useState<Visit>();
  const isSettled = latest?.me && (latest.admin !== undefined || !admin);
  if (isSettled && latest !== kept) keep(latest);

  if (!kept) {
    if (latest && !latest.me) {
      return (
        <Welcome title="Log in">
          <LoginChoices visit={latest} ask={ask} />
        </Welcome>
      );
    }
    if (!latest && !error) return <Loading />;
    return (
      <Welcome title="This page cannot open yet">
        <Failure error={error ?? "the daemon cannot tell your roles right now"} retry={refetch} />
      </Welcome>
    );
  }
  return (
    <VisitContext value={kept}>
      {isOutage(error) && <Notice tone="warn">The daemon is not answering. Trying again…</Notice>}
      {latest && !latest.me && <LoginEnded visit={latest} ask={ask} />}
      <Fragment key={kept.me?.subjectId}>
        {admin && !kept.admin ? <NotAdministrator /> : children}
      </Fragment>
    </VisitContext>
  );
}

/** A proxy's own 502 has no code. */
const isOutage = (error: unknown) => hasCode(error, "unavailable", "deadline_exceeded", "unknown");

function useLatestVisit(ask: Ask) {
  const queries = useQueryClient();
  const subject = useRef<string>(undefined);
  const query = useQuery({
    queryKey: ME_KEY,
    async queryFn() {
      const token = tabToken.get();
      let visit = await ask(client);
      if (!visit.me && token && token === tabToken.get()) {
        tabToken.set(undefined);
        visit = await ask(client);
      }
      const id = visit.me?.subjectId ?? subject.current;
      // Another user must not see what was read for the last one.
      if (subject.current && id !== subject.current) {
        queries.removeQueries({ predicate: ({ queryKey }) => queryKey !== ME_KEY });
        forgetDrafts();
      }
      subject.current = id;
      return visit;
    },
    refetchInterval: ({ state }) => isOutage(state.error) && RETRY_MS,
  });
  const isWell = query.isSuccess && query.data.me !== undefined;
  useEffect(() => {
    if (isWell) void queries.invalidateQueries({ predicate: ({ state }) => state.error !== null });
  }, [isWell, queries]);
  return query;
}

function LoginEnded({ visit, ask }: { visit: Visit; ask: Ask }) {
  const [open, setOpen] = useState(false);
  return (
    <>
      <Notice tone="warn" action={<Button onClick={() => setOpen(true)}>Log in again</Button>}>
        Your login has ended. This page keeps what you typed.
      </Notice>
      {open && (
        <Dialog title="Log in again" onClose={() => setOpen(false)}>
          <LoginChoices visit={visit} ask={ask} keepPage />
        </Dialog>
      )}
    </>
  );
}
