import { useState } from "react";
import { Link } from "wouter";
import { client } from "../api/client.js";
import { useVisit } from "../api/visit.js";
import { Button } from "../ui/button.js";
import { Code, Json } from "../ui/code.js";
import { Section } from "../ui/page.js";
import { Notice } from "../ui/states.js";
import {
  type Call,
  cliCommand,
  curlCommand,
  mcpCommand,
  mcpConfig,
  TOKEN_VARIABLE,
} from "./commands.js";

const WAYS = ["curl", "CLI", "MCP"] as const;

const useDaemon = () => ({ url: client.url, hasLogin: useVisit().info.provider !== "none" });

const TokenHint = ({ otherwise }: { otherwise?: string }) => (
  <p className="small muted">
    Set <code>{TOKEN_VARIABLE}</code> to an <Link href="/tokens">API token</Link>
    {otherwise && `, or ${otherwise}`}.
  </p>
);

export function Snippets({ call, isIncomplete }: { call: Call; isIncomplete: boolean }) {
  const daemon = useDaemon();
  const [way, setWay] = useState<(typeof WAYS)[number]>("curl");
  const buttons = WAYS.map((one) => (
    <Button
      key={one}
      tone="quiet"
      className="way"
      aria-pressed={one === way}
      onClick={() => setWay(one)}
    >
      {one}
    </Button>
  ));
  return (
    <Section title="Call it from elsewhere" boxed actions={buttons}>
      {way === "MCP" ? (
        <McpSetup />
      ) : (
        <>
          <Code label={`the ${way} command`}>
            {(way === "curl" ? curlCommand : cliCommand)(daemon, call)}
          </Code>
          {isIncomplete && <Notice tone="warn">This leaves out input that is not valid.</Notice>}
          {daemon.hasLogin && (
            <TokenHint otherwise={way === "CLI" ? "run gestalt auth login" : undefined} />
          )}
        </>
      )}
    </Section>
  );
}

export function McpSetup() {
  const daemon = useDaemon();
  return (
    <>
      <p className="small muted">
        One endpoint offers the operations of every plugin that has MCP turned on. For Claude Code:
      </p>
      <Code label="the MCP command">{mcpCommand(daemon)}</Code>
      {daemon.hasLogin && <TokenHint />}
      <p className="small muted">For a client that is set up in a file:</p>
      <Json label="the MCP settings" value={mcpConfig(daemon)} />
    </>
  );
}
