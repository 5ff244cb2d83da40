import type { ReactNode } from "react";
import { useVisit } from "../api/visit.js";
import { Button } from "../ui/button.js";
import { useTitle } from "../ui/page.js";
import { Failure } from "../ui/states.js";
import { nameOf, useLogout } from "./account.js";
import logo from "./logo.svg";

/** A page for someone who is not let in yet. */
export function Welcome({ title, children }: { title: string; children: ReactNode }) {
  useTitle(title);
  return (
    <main className="welcome">
      <span className="brand">
        <img src={logo} alt="" width={28} height={28} />
        Gestalt
      </span>
      <h1>{title}</h1>
      {children}
    </main>
  );
}

export function NotAdministrator() {
  const { me, consoleUrl } = useVisit();
  const logout = useLogout();
  return (
    <Welcome title="This is for administrators">
      <p>You are logged in as {me && nameOf(me)}, who does not administer this daemon.</p>
      <p className="muted">
        Ask an administrator for the role. If there is none yet, add{" "}
        <code>{me?.email ?? me?.subjectId}</code> to the policy that{" "}
        <code>server.admin.authorizationPolicy</code> names in the daemon's config.
      </p>
      <Failure error={logout?.error} />
      <div className="row">
        {consoleUrl && (
          <a className="button primary" href={consoleUrl}>
            Back to the console
          </a>
        )}
        {logout && (
          <Button busy={logout.isPending} onClick={() => logout.mutate()}>
            Log out
          </Button>
        )}
      </div>
    </Welcome>
  );
}
