import {
  BedrockAgentCoreClient,
  InvokeAgentRuntimeCommandCommand,
  ResourceNotFoundException,
  StopRuntimeSessionCommand,
} from "@aws-sdk/client-bedrock-agentcore";
import { GestaltError } from "gestaltd/sdk";
import { quote } from "../commands/remote.js";
import { type Config, textIn } from "../config.js";
import { SLOW_CALL_TIMEOUT_MS } from "../deadline.js";
import { unlessGone, type Vendor } from "../vendor.js";

const RUNTIME_ARN = /^arn:[\w-]+:bedrock-agentcore:([\w-]+):\d+:runtime\/.+$/;

/**
 * A sandbox is a session of an AgentCore Runtime, which begins with the first command that names it.
 * Stopping one keeps only its session storage, so it can suspend only if its home is there.
 */
export function agentcore({ options: fixed = {}, home }: Config): Vendor {
  const agentRuntimeArn = textIn(fixed, "agentRuntimeArn");
  const [, region] = RUNTIME_ARN.exec(agentRuntimeArn ?? "") ?? [];
  if (!region)
    throw invalid(
      "options.agentRuntimeArn, like arn:aws:bedrock-agentcore:REGION:ACCOUNT:runtime/ID",
    );
  const suspends = fixed.sessionStorage === true;
  if (suspends && !home) throw invalid("home, the mount path of its session storage");
  return {
    keyOptions: ["accessKeyId", "secretAccessKey"],
    restartsEmpty: true,
    suspends,
    open(options) {
      const accessKeyId = textIn(options, "accessKeyId");
      const secretAccessKey = textIn(options, "secretAccessKey") ?? "";
      const sessionToken = textIn(options, "sessionToken");
      const client = new BedrockAgentCoreClient({
        region,
        endpoint: textIn(fixed, "endpoint"),
        credentials: accessKeyId ? { accessKeyId, secretAccessKey, sessionToken } : undefined,
      });
      const target = { agentRuntimeArn, qualifier: textIn(fixed, "qualifier") };
      const soon = () => ({ abortSignal: AbortSignal.timeout(SLOW_CALL_TIMEOUT_MS) });

      async function run(runtimeSessionId: string, command: string) {
        const request = new InvokeAgentRuntimeCommandCommand({
          ...{ ...target, runtimeSessionId, contentType: "application/json" },
          accept: "application/vnd.amazon.eventstream",
          body: { command, timeout: SLOW_CALL_TIMEOUT_MS / 1000 },
        });
        const output = { stdout: "", stderr: "" };
        for await (const { chunk } of (await client.send(request, soon())).stream ?? []) {
          output.stdout += chunk?.contentDelta?.stdout ?? "";
          output.stderr += chunk?.contentDelta?.stderr ?? "";
        }
        return output;
      }

      async function stop(runtimeSessionId: string) {
        const request = new StopRuntimeSessionCommand({ ...target, runtimeSessionId });
        await unlessGone(
          client.send(request, soon()),
          (error) => error instanceof ResourceNotFoundException,
        );
      }

      return {
        // The first command is sent here, so that a key which is refused is known to have made nothing.
        create: ({ name }) => run(name, "/bin/sh -c :").then(() => name),
        find: async (name) => [name],
        attach: async (id) => ({ run: (line) => run(id, line) }),
        suspend: (id) => stop(id).then(() => true),
        async destroy(id) {
          // No call deletes session storage.
          const empty = `cd ${quote(home ?? "")} && find . -mindepth 1 -delete`;
          if (suspends) await run(id, `/bin/sh -c ${quote(empty)}`);
          await stop(id);
        },
        close: () => client.destroy(),
      };
    },
  };
}

const invalid = (what: string) => new GestaltError("invalid_argument", `agentcore needs ${what}`);
