import type { Sandbox } from "gestaltd/client";
import { Facts, Section } from "../ui/page.js";

/** Shows nothing for a sandbox whose runtime the daemon did not pick. */
export function Routing({ sandbox: { provider, routing } }: { sandbox: Sandbox }) {
  if (!routing) return null;
  const { primaryReason, secondaryReasons, failedAttempts = [], fallbackOrder } = routing;
  const failures = failedAttempts.map((one) => `${one.provider} failed to start it: ${one.error}`);
  return (
    <Section title={`Why it is on ${provider}`} boxed>
      <ul className="reasons">
        {[...new Set([...failures, primaryReason, ...secondaryReasons])].map((reason) => (
          <li key={reason}>{reason}</li>
        ))}
      </ul>
      <Facts
        facts={{
          Policy: routing.mode,
          Confidence: routing.confidence,
          Fallbacks: fallbackOrder.filter((name) => name !== provider).join(", ") || "None",
          "Trial start": routing.canaryRun && "One was run first",
        }}
      />
    </Section>
  );
}
