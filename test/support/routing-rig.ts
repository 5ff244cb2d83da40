import { onTestFinished } from "vitest";
import { DEFAULT_ROUTING, type RoutingSettings } from "../../internal/config/runtime.js";
import { defineRuntimeProvider, GestaltError, type RuntimeTraits } from "../../sdk/index.js";
import { startProvider } from "../../sdk/testing/index.js";
import { type ReplicaOptions, sandboxRig } from "./sandbox-rig.js";

interface Plan extends Partial<RoutingSettings> {
  readonly traits?: RuntimeTraits;
  readonly programs?: readonly string[];
  readonly ceiling?: readonly string[];
}

/** A backend whose sandboxes are only ids, and whose starts a test can fail or hold up. */
async function backend(name: string, { traits, programs = [], ceiling, ...settings }: Plan) {
  const state = {
    held: new Set<string>(),
    creates: 0,
    /** Runs once the sandbox exists, as a failure half way would leave it. */
    onCreate: (): unknown => undefined,
    onDestroy: (): unknown => undefined,
  };
  const provider = defineRuntimeProvider({
    configure: () => ({
      describe: () => ({ hostnameEgress: true, images: true, ...traits }),
      async create({ id, image }) {
        state.creates++;
        if (image === "missing")
          throw new GestaltError("failed_precondition", 'the engine has no image "missing"');
        state.held.add(id);
        await state.onCreate();
        return undefined;
      },
      async exec(_id, { env, onOutput }) {
        await onOutput("stdout", Buffer.from(env.SECRET ?? programs.join("\n")));
        return 0;
      },
      async destroy(id) {
        await state.onDestroy();
        state.held.delete(id);
      },
    }),
  });
  const { channel, close } = await startProvider(provider);
  onTestFinished(close);
  const entry = { name, isDefault: false, egress: { allowedHosts: ceiling } };
  const hosted = { provider: { entry }, channel, conceal() {} };
  return Object.assign(state, { name, hosted, settings: { ...DEFAULT_ROUTING, ...settings } });
}

/** The sandbox service over several backends, none of which is the default. */
export async function routingRig(...plans: Plan[]) {
  const rig = await sandboxRig();
  const backends = await Promise.all(plans.map((plan, at) => backend("abcd".charAt(at), plan)));
  const started = (options?: ReplicaOptions) =>
    rig.started({
      runtimes: backends.map(({ hosted }) => hosted),
      routing: new Map(backends.map(({ name, settings }) => [name, settings])),
      ...options,
    });
  return { ...rig, backends, started };
}
