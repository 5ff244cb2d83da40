import type { MessageInitShape } from "@bufbuild/protobuf";
import type { PostConnectCredentialSchema } from "../../../sdk/gen/gestalt/provider/v1/plugin_pb.js";

/** The calls of a plugin's program that are no operations. */
export interface PluginHooks {
  /** Gives params to store with a new credential: none, if the program has no such hook. */
  postConnect(
    credential: MessageInitShape<typeof PostConnectCredentialSchema>,
  ): Promise<Readonly<Record<string, string>>>;
}
