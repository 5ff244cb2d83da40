// Compiles only while each vendor's real package has what its adapter declares and sends.
import { type CloudflareConfig, cloudflare } from "@computesdk/cloudflare";
import { daytona } from "@computesdk/daytona";
import { e2b } from "@computesdk/e2b";
import { justBash } from "@computesdk/just-bash";
import { type ModalConfig, type ModalCreateSandboxOptions, modal } from "@computesdk/modal";
import { type VercelConfig, vercel } from "@computesdk/vercel";
import * as daytonaSdk from "@daytonaio/sdk";
import * as vercelSdk from "@vercel/sandbox";
import * as e2bSdk from "e2b";
import * as modalSdk from "modal";
import type {
  DaytonaSdk,
  daytonaCreate,
} from "../../providers/runtime/computesdk/vendors/daytona.js";
import type { E2B_CREATE, E2bSdk } from "../../providers/runtime/computesdk/vendors/e2b.js";
import type { ComputeProvider } from "../../providers/runtime/computesdk/vendors/generic.js";
import type { MODAL_CREATE, ModalSdk } from "../../providers/runtime/computesdk/vendors/modal.js";
import type { VercelSdk } from "../../providers/runtime/computesdk/vendors/vercel.js";

/** Assignment alone would let an option through that the vendor does not know. */
type Takes<Theirs, Ours> = [keyof Ours, Ours] extends [keyof Theirs, Partial<Theirs>]
  ? true
  : false;
type Texts<Name extends string> = Record<Name, string>;
type Statics = typeof e2bSdk.Sandbox;
type OptionsOf<Name extends "connect" | "pause" | "createSnapshot"> = Takes<
  NonNullable<Parameters<Statics[Name]>[1]>,
  Parameters<E2bSdk["Sandbox"][Name]>[1]
>;

export const factories: ((options: never) => ComputeProvider)[] = [
  e2b,
  daytona,
  modal,
  vercel,
  cloudflare,
  justBash,
];

export const sdks: [E2bSdk, DaytonaSdk, ModalSdk, VercelSdk] = [
  e2bSdk,
  daytonaSdk,
  modalSdk,
  vercelSdk,
];

type AllTrue<Checks extends true[]> = Checks;
export type Options = AllTrue<
  [
    Takes<e2bSdk.SandboxOpts, typeof E2B_CREATE>,
    OptionsOf<"connect">,
    OptionsOf<"pause">,
    OptionsOf<"createSnapshot">,
    Takes<e2bSdk.SnapshotListOpts, Parameters<E2bSdk["Sandbox"]["listSnapshots"]>[0]>,
    Takes<daytonaSdk.CreateSandboxBaseParams, ReturnType<typeof daytonaCreate>>,
    Takes<ModalCreateSandboxOptions, typeof MODAL_CREATE>,
    Takes<ModalConfig, Texts<"tokenId" | "tokenSecret" | "environment" | "appName">>,
    Takes<VercelConfig, Texts<"token" | "teamId" | "projectId"> & { daemonSsePort: false }>,
    Takes<CloudflareConfig, Texts<"sandboxUrl" | "sandboxApiKey" | "sandboxSecret">>,
  ]
>;
