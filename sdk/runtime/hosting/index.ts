import { PluginRuntimeProvider } from "../../gen/gestalt/provider/v1/runtime_pb.js";
import { type Implementation, implement } from "../../rpc/index.js";
import type { RuntimeBackend } from "../backend.js";

export function hostingService(_backend: () => RuntimeBackend): Implementation {
  return implement(PluginRuntimeProvider, { getSupport: () => ({}) });
}
