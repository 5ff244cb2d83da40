import { Activity } from "../../../internal/identity/activity.js";
import { rotateKeys } from "../../../internal/identity/key-rotation.js";
import { type DeploymentFlags, load, requireConfig } from "../load.js";
import { withAuditedRecords } from "./audited-records.js";

interface RotateOptions extends DeploymentFlags {
  readonly discardUnreadable?: boolean;
}

const secrets = (count: number) => `${count} stored secret${count === 1 ? "" : "s"}`;

export async function rotate(options: RotateOptions): Promise<void> {
  const deployment = await load(requireConfig(options), options, "offline");
  const { resealed, discarded } = await withAuditedRecords(
    deployment,
    ({ store, keys, telemetry, from }) =>
      new Activity(telemetry).audited(from, "gestaltd", "encryption_key.rotate", async (note) => {
        const rotation = await rotateKeys(store, keys, options);
        const name = `${rotation.resealed} encrypted anew, ${rotation.discarded} deleted`;
        note.target = { kind: "setting", id: "server.encryptionKey", name };
        return rotation;
      }),
  );
  console.log(`Encrypted ${secrets(resealed)} anew.`);
  if (discarded > 0) console.log(`Deleted ${secrets(discarded)} that could not be read.`);
  console.log("The database now needs only server.encryptionKey.");
}
