import { type Client, createClient, type Visit } from "gestaltd/client";
import { useState } from "react";
import { daemonUrl, tabToken } from "../api/client.js";
import { ME_KEY, useAction } from "../api/queries.js";
import { Button } from "../ui/button.js";
import { TextField } from "../ui/field.js";
import { Failure } from "../ui/states.js";

const MAX_NEXT_LENGTH = 2048;

interface Props {
  visit: Visit;
  ask(client: Client): Promise<Visit>;
  /** This tab holds work, so the login goes in another. */
  keepPage?: boolean;
}

export function LoginChoices({ visit, ask, keepPage }: Props) {
  const { info, management, consoleUrl } = visit;
  const form = <TokenForm ask={ask} />;
  if (info.loginSupported && !management) {
    const here = location.pathname + location.search + location.hash;
    const next = here.length > MAX_NEXT_LENGTH ? new URL(document.baseURI).pathname : here;
    return (
      <>
        <a
          className="button primary"
          href={`${daemonUrl}/api/v1/auth/login?${new URLSearchParams({ next })}`}
          target={keepPage ? "_blank" : undefined}
        >
          Log in with {info.displayName}
        </a>
        <details className="other-login">
          <summary className="small muted">Use an API token instead</summary>
          {form}
        </details>
      </>
    );
  }
  // Cookies know no ports, so a login on the public listener counts on this one.
  const sharesCookie =
    info.loginSupported &&
    consoleUrl &&
    new URL(consoleUrl, location.href).hostname === location.hostname;
  return (
    <>
      {sharesCookie ? (
        <p className="muted">
          <a href={consoleUrl} target="_blank" rel="noreferrer">
            Log in to the console
          </a>{" "}
          and come back to this tab, or use an API token.
        </p>
      ) : (
        <p className="muted">
          There is no browser login here, so you need an API token. Whoever runs the daemon can make
          one with <code>gestaltd tokens create</code>.
        </p>
      )}
      {form}
    </>
  );
}

function TokenForm({ ask }: Pick<Props, "ask">) {
  const [text, setText] = useState("");
  const login = useAction(async (apiKey: string) => {
    const { me } = await ask(createClient({ url: daemonUrl, apiKey }));
    if (!me) throw new Error("this token is not valid, has expired or was revoked");
    if (me.permissions) throw new Error("this token is narrowed to some plugins; use a full one");
    tabToken.set(apiKey);
  }, ME_KEY);
  return (
    <form
      className="stack"
      onSubmit={(event) => {
        event.preventDefault();
        if (!login.isPending) login.mutate(text.trim());
      }}
    >
      <TextField
        label="API token"
        hint="It is kept for this tab only."
        type="password"
        autoComplete="off"
        required
        value={text}
        onChange={({ target }) => setText(target.value)}
      />
      <Failure error={login.error} />
      <div className="row">
        <Button type="submit" tone="primary" busy={login.isPending}>
          Log in
        </Button>
      </div>
    </form>
  );
}
