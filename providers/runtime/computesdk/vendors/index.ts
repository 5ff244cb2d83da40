import { isAbsolute } from "node:path";
import { pathToFileURL } from "node:url";
import { GestaltError, importOptional } from "gestaltd/sdk";
import type { Config } from "../config.js";
import type { Vendor } from "../vendor.js";
import { cloudflare } from "./cloudflare.js";
import { daytona } from "./daytona.js";
import { e2b } from "./e2b.js";
import { type Factory, generic } from "./generic.js";
import { modal } from "./modal.js";
import { vercel } from "./vercel.js";

/**
 * Vendors that need more than ComputeSDK's common calls, which mostly report a failed look-up as "no such
 * sandbox" and a failed removal as success. An adapter declares the part of `sdk` that it uses, and
 * test/vendors checks that against the real types, at these versions.
 */
const ADAPTERS = new Map<
  string,
  { version: string; sdk?: string; adapt(config: Config, factory: Factory, sdk: unknown): Vendor }
>([
  ["e2b", { version: "1.7.52", sdk: "e2b@2.52.0", adapt: e2b }],
  ["daytona", { version: "1.7.32", sdk: "@daytonaio/sdk@0.192.0", adapt: daytona }],
  ["modal", { version: "1.9.4", sdk: "modal@0.7.6", adapt: modal }],
  ["vercel", { version: "1.7.31", sdk: "@vercel/sandbox@1.10.2", adapt: vercel }],
  ["cloudflare", { version: "1.6.14", adapt: cloudflare }],
  [
    "just-bash",
    {
      version: "0.4.15",
      adapt: (config, factory) => ({ ...generic(config, factory), isSimulated: true }),
    },
  ],
]);

export async function loadVendor(config: Config): Promise<Vendor> {
  if (config.vendor === "agentcore") {
    const load = () => import("./agentcore.js");
    return (await importOptional(["@aws-sdk/client-bedrock-agentcore@3"], load)).agentcore(config);
  }
  const { version, sdk, adapt = generic } = ADAPTERS.get(config.vendor) ?? {};
  const name = config.package ?? `@computesdk/${config.vendor}`;
  const packages = [
    version && !config.package ? `${name}@${version}` : name,
    ...(sdk ? [sdk] : []),
  ];
  const load = (specifier: string) => importOptional(packages, () => import(specifier));
  const exported = await (isAbsolute(name) ? import(pathToFileURL(name).href) : load(name));
  const wanted = config.export ?? config.vendor.replace(/-(.)/g, (_, next) => next.toUpperCase());
  if (typeof exported[wanted] !== "function") {
    const message = `${name} exports no function "${wanted}"; set export to one of ${Object.keys(exported).join(", ")}`;
    throw new GestaltError("invalid_argument", message);
  }
  return adapt(config, exported[wanted], sdk && (await load(sdk.replace(/(.)@.*/, "$1"))));
}
