import { useMutation } from "@tanstack/react-query";
import type { Me } from "gestaltd/client";
import { LogOut } from "lucide-react";
import { client, forgetDrafts, hasCode, tabToken } from "../api/client.js";
import { useVisit } from "../api/visit.js";
import { IconButton } from "../ui/button.js";
import { Failure } from "../ui/states.js";
import { ThemeSwitch } from "./theme.js";

export const nameOf = (me: Me) => me.displayName ?? me.email ?? me.subjectId;

/** Undefined where there is nothing to log out of, or no route to do it with. */
export function useLogout() {
  const { me, management } = useVisit();
  const logout = useMutation({
    async mutationFn() {
      // A token is only forgotten: it may be in use elsewhere.
      if (tabToken.get()) return tabToken.set(undefined);
      await client.auth.logout().catch((error) => {
        if (!hasCode(error, "unauthenticated")) throw error;
      });
    },
    onSuccess() {
      forgetDrafts();
      // A new page holds nothing of this user's.
      location.assign(document.baseURI);
    },
  });
  return tabToken.get() || (me?.authSource === "session" && !management) ? logout : undefined;
}

export function Account() {
  const { me } = useVisit();
  const logout = useLogout();
  return (
    <>
      <Failure error={logout?.error} />
      <div className="account">
        <span className="small muted clipped" title={me?.email ?? me?.subjectId}>
          {me && nameOf(me)}
        </span>
        <ThemeSwitch />
        {logout && (
          <IconButton
            label="Log out"
            icon={LogOut}
            busy={logout.isPending}
            onClick={() => logout.mutate()}
          />
        )}
      </div>
    </>
  );
}
