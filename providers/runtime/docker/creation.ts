import type { ContainerCreateOptions, ImageInspectInfo, MountSettings } from "dockerode";
import { GestaltError, type NewSandbox } from "gestaltd/sdk";
import { WORKDIR } from "../containers/command.js";
import { LABELS, type Names } from "../containers/names.js";
import type { StartShell } from "../containers/shell.js";
import { within } from "../containers/waiting.js";
import type { Settings } from "./config.js";
import type { EngineInfo } from "./engine.js";
import { isRootless, limitsOf } from "./traits.js";

const SETUP_TIMEOUT_MS = 20_000;
/** Waits for ever with no program but the shell, and so that a `pkill sh` does not end it. */
const IDLE = "while :; do kill -STOP $$; done";

export interface Plan {
  readonly settings: Settings;
  readonly names: Names;
  readonly info: EngineInfo;
  readonly image: ImageInspectInfo;
  readonly binds: MountSettings[];
}

/** It holds no variables, since a commit would keep them. */
export function containerOf(
  { id, egress, mounts }: NewSandbox,
  { settings, names, info, image, binds }: Plan,
): ContainerCreateOptions {
  const limits = limitsOf(settings, info);
  if (limits.StorageOpt && Object.keys(image.Config.Volumes ?? {}).length > 0) {
    const reason = "the image declares a VOLUME, which diskBytes would not limit; use one without";
    throw new GestaltError("failed_precondition", reason);
  }
  return {
    name: names.container(id),
    Image: image.Id,
    Labels: { [LABELS.owner]: names.owner, [LABELS.sandbox]: id, [LABELS.egress]: `${egress}` },
    Hostname: "sandbox",
    Entrypoint: ["/bin/sh"],
    Cmd: ["-c", IDLE],
    WorkingDir: WORKDIR,
    Healthcheck: { Test: ["NONE"] },
    StopSignal: "SIGKILL",
    ...(mounts.length > 0 && { User: ourUserOn(info) }),
    HostConfig: {
      ...limits,
      NetworkMode: "none",
      CapDrop: ["ALL"],
      SecurityOpt: ["no-new-privileges"],
      Init: true,
      LogConfig: { Type: "none", Config: {} },
      Mounts: binds.filter((bind) => !needsText(bind)),
      Binds: binds.filter(needsText).map(asText),
      Runtime: settings.ociRuntime,
    },
  };
}

/** Podman misreads a comma or a quote in `Mounts`. Every engine misreads a colon in `Binds`. */
const needsText = ({ Source, Target }: MountSettings) => /^[^:]*[,"][^:]*$/.test(Source + Target);

const asText = ({ Source, Target, ReadOnly }: MountSettings) =>
  `${Source}:${Target}:${ReadOnly ? "ro" : "rw"}`;

/** With no capabilities, not even root gets into a private folder of the daemon's user. */
const ourUserOn = (info: EngineInfo) =>
  isRootless(info) ? "0:0" : `${process.getuid?.() ?? 0}:${process.getgid?.() ?? 0}`;

/** Docker makes the workdir root's, whoever the container's user is. */
export async function shareWorkdir(startShell: StartShell, user: string): Promise<void> {
  if (/^(0|root|)(:|$)/.test(user)) return;
  const { input, output } = await startShell(`chmod a+rwx ${WORKDIR} 2>/dev/null`, [], {
    user: "0",
    stdin: false,
  });
  await within(SETUP_TIMEOUT_MS, output.next());
  input.destroy();
}
