import { dirname, join } from "node:path";
import {
  type InvokeWorkflowOperationRequest,
  WorkflowHost,
} from "../../gen/gestalt/provider/v1/workflow_pb.js";
import { hostServiceVariable } from "../../provider/protocol.js";
import { implement, listen } from "../../rpc/index.js";
import { eventually } from "../contract.js";
import { memoryStorage } from "../memory-storage.js";
import { startProvider } from "../start-provider.js";

type Call = InvokeWorkflowOperationRequest;
type Reply = { status: number; body: string };

export const DONE: Reply = { status: 200, body: '{"done":true}' };

/** Records what a provider asks of the daemon, and answers as a case tells it to. */
export class HostStandIn {
  readonly calls: Call[] = [];
  answer: (call: Call) => Reply | Promise<Reply> = () => DONE;

  readonly service = implement(WorkflowHost, {
    invokeOperation: (call) => {
      this.calls.push(call);
      return this.answer(call);
    },
  });

  /** Keeps the answers to the chosen calls back, until the function that it gives is called. */
  hold(chosen: (call: Call) => boolean = () => true): () => void {
    let release = () => {};
    const released = new Promise<Reply>((resolve) => {
      release = () => resolve(DONE);
    });
    this.answer = (call) => (chosen(call) ? released : DONE);
    return release;
  }

  callsOf({ id }: { id: string }): Call[] {
    return this.calls.filter(({ runId }) => runId === id);
  }

  called(run: { id: string }, times = 1): Promise<Call> {
    return eventually(`call ${times} of the run`, () => this.callsOf(run)[times - 1]);
  }
}

/** Stand-ins for the services that the daemon gives a workflow provider. */
export async function serveHostServices() {
  const host = new HostStandIn();
  const storage = await startProvider(memoryStorage);
  const socketPath = join(dirname(storage.socketPath), "host.sock");
  const server = await listen(socketPath, [host.service]);
  return {
    host,
    env: {
      [hostServiceVariable("INDEXEDDB")]: storage.socketPath,
      [hostServiceVariable("WORKFLOW_HOST")]: socketPath,
    },
    async close() {
      await server.close();
      await storage.close();
    },
  };
}
