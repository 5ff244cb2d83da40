import { withRecords } from "../../../internal/daemon/records.js";
import { rotateKeys } from "../../../internal/identity/key-rotation.js";
import { createTelemetry, silenced } from "../../../internal/telemetry/index.js";
import { type DeploymentFlags, load, requireConfig } from "../load.js";

interface RotateOptions extends DeploymentFlags {
  readonly discardUnreadable?: boolean;
}

const secrets = (count: number) => `${count} stored secret${count === 1 ? "" : "s"}`;

export async function rotate(options: RotateOptions): Promise<void> {
  const deployment = await load(requireConfig(options), options, "offline");
  const telemetry = createTelemetry(silenced(deployment.config));
  const { resealed, discarded } = await withRecords(deployment, telemetry, process.env, (records) =>
    rotateKeys(records.store, records.keys, options),
  );
  console.log(`Encrypted ${secrets(resealed)} anew.`);
  if (discarded > 0) console.log(`Deleted ${secrets(discarded)} that could not be read.`);
  console.log("The database now needs only server.encryptionKey.");
}
