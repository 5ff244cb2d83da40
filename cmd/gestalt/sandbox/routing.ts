import type { NewSandboxRequest } from "gestaltd/client";
import type { Context } from "../context.js";
import { oneLine } from "../terminal/sanitize.js";

type Requirements = NonNullable<NewSandboxRequest["requirements"]>;
type Policy = NonNullable<NewSandboxRequest["policy"]>;

export type SandboxFlags = Omit<
  NewSandboxRequest,
  "egress" | "sessionId" | "requirements" | "policy"
> &
  Requirements &
  Omit<Policy, "allowedProviders"> & {
    allowHost?: string[];
    allowProvider?: string[];
    session?: string;
  };

/** Even an empty `policy` would ask for routing. */
const unlessEmpty = <Fields extends object>(fields: Fields) =>
  Object.values(fields).some((value) => value !== undefined) ? fields : undefined;

export function requestOf(flags: SandboxFlags): NewSandboxRequest {
  const { mode, allowProvider: allowedProviders, maxCostUsd, maxStartupMs, ...others } = flags;
  const { runtime, packageInstall, publicPreview, browser, desktop, ...more } = others;
  const { persistenceLevel, timeoutMinutes, isolation, allowOpenNetwork, ...plain } = more;
  const { allowHost: allowedHosts, session: sessionId, ...rest } = plain;
  return {
    ...{ ...rest, sessionId, egress: allowedHosts && { allowedHosts } },
    policy: unlessEmpty({ mode, allowedProviders, maxCostUsd, maxStartupMs }),
    requirements: unlessEmpty({
      ...{ runtime, packageInstall, publicPreview, browser, desktop },
      ...{ persistenceLevel, timeoutMinutes, isolation, allowOpenNetwork },
    }),
  };
}

export async function recommend(context: Context, flags: SandboxFlags): Promise<void> {
  const { out } = context.terminal;
  const answer = await context.client.sandboxes.recommend(requestOf(flags));
  context.print(answer, () => {
    const { primaryReason, canaries = [] } = answer.decision;
    const tested = canaries.map(({ provider, ok }) => (ok ? provider : `${provider} (failed)`));
    out.line(oneLine(answer.summary));
    out.line(oneLine(primaryReason));
    out.line(
      oneLine(tested.length > 0 ? `A canary ran on ${tested.join(", ")}.` : "No canary ran."),
    );
    for (const { name, status, score, reasons } of answer.providers) {
      out.line("");
      out.line(oneLine(`${name}: ${status}${status === "excluded" ? "" : `, score ${score}`}`));
      for (const reason of reasons) out.line(`  ${oneLine(reason)}`);
    }
  });
}
