import type { PortUrl } from "gestaltd/client";
import { useState } from "react";
import { client } from "../api/client.js";
import { useAction } from "../api/queries.js";
import { Button } from "../ui/button.js";
import { Code } from "../ui/code.js";
import { TextField } from "../ui/field.js";
import { Failure, Notice } from "../ui/states.js";
import { Time } from "../ui/time.js";
import { sandboxKey } from "./names.js";

export function Ports({ id, isOffered }: { id: string; isOffered: boolean }) {
  const [port, setPort] = useState("8000");
  const [links, setLinks] = useState<Record<number, PortUrl>>({});
  const expose = useAction(async (number: number) => {
    const link = await client.sandboxes.exposePort(id, number);
    setLinks((known) => ({ ...known, [number]: link }));
  }, sandboxKey(id));
  if (!isOffered) return <Notice tone="plain">This sandbox's runtime has no port links.</Notice>;
  return (
    <div className="stack">
      <p className="muted">
        A link leads to a server in the sandbox, such as one that you started in the background.
        Anyone who has the link can use it, so treat it as a secret.
      </p>
      <form
        className="row"
        style={{ alignItems: "end" }}
        onSubmit={(event) => {
          event.preventDefault();
          expose.mutate(Number(port));
        }}
      >
        <TextField
          label="Port"
          type="number"
          required
          min={1}
          max={65535}
          value={port}
          onChange={({ target }) => setPort(target.value)}
        />
        <Button type="submit" busy={expose.isPending}>
          Make a link
        </Button>
      </form>
      <Failure error={expose.error} />
      {Object.entries(links).map(([number, { url, expiresAt }]) => (
        <div key={number} className="stack tight">
          <div className="row apart">
            {/^https?:\/\//.test(url) && (
              <a href={url} target="_blank" rel="noreferrer">
                Open port {number}
              </a>
            )}
            {expiresAt && (
              <span className="small muted">
                Expires <Time at={expiresAt} />
              </span>
            )}
          </div>
          <Code label={`the link to port ${number}`}>{url}</Code>
        </div>
      ))}
    </div>
  );
}
