import { isAbsolute } from "node:path";
import { GestaltError, type NewSandbox } from "gestaltd/sdk";
import { invalid } from "../containers/errors.js";
import { withTag } from "../containers/image-names.js";

/** Mirrors config.schema.json. */
export interface Config {
  readonly namespace: string;
  readonly inCluster?: boolean;
  readonly kubeconfig?: string;
  readonly context?: string;
  readonly mode?: "pods" | "agent-sandbox";
  readonly image?: string;
  readonly allowedImages?: readonly string[];
  readonly imagePullSecrets?: readonly string[];
  readonly template?: string;
  readonly allowedTemplates?: readonly string[];
  readonly podSnapshots?: boolean;
  readonly memoryBytes?: number;
  readonly cpus?: number;
  readonly diskBytes?: number;
  readonly storageClass?: string;
  readonly runtimeClass?: string;
  readonly serviceAccount?: string;
  readonly runAsUser?: number;
  readonly nodeSelector?: Readonly<Record<string, string>>;
  readonly startTimeoutSeconds?: number;
  readonly sharedAs?: string;
}

const DEFAULTS = {
  mode: "pods",
  image: "docker.io/library/node:22-bookworm",
  memoryBytes: 2 * 1024 ** 3,
  cpus: 1,
  diskBytes: 10 * 1024 ** 3,
  runAsUser: 1000,
  startTimeoutSeconds: 180,
} as const;

export type Settings = Config & Required<Pick<Config, keyof typeof DEFAULTS>>;

export function settingsOf(config: Config): Settings {
  const settings = { ...DEFAULTS, ...config };
  const { inCluster, kubeconfig, context, mode, template, allowedTemplates } = settings;
  if (!inCluster === !kubeconfig) throw invalid("set either inCluster: true or kubeconfig");
  if (kubeconfig && !isAbsolute(kubeconfig)) throw invalid("kubeconfig must be an absolute path");
  if (context && !kubeconfig) throw invalid("context is only for a kubeconfig");
  if ((template || allowedTemplates) && mode !== "agent-sandbox") {
    throw invalid("template and allowedTemplates need mode: agent-sandbox");
  }
  for (const image of [settings.image, ...(settings.allowedImages ?? []).filter(isExact)]) {
    withTag(image);
  }
  return settings;
}

/** What a sandbox is made from. `restore` names a PodSnapshot of a pod that was made from the same. */
export type Origin = ({ readonly image: string } | { readonly template: string }) & {
  readonly restore?: string;
};

export function originOf(settings: Settings, { image, template }: NewSandbox): Origin {
  if (image && template) throw invalid("a sandbox starts from an image or a template, not both");
  const chosen = image ? undefined : (template ?? settings.template);
  if (chosen) {
    const choices = [settings.template ?? [], settings.allowedTemplates ?? []].flat();
    if (choices.includes(chosen)) return { template: chosen };
    throw notAmong(`template ${JSON.stringify(chosen.slice(0, 100))}`, choices);
  }
  const name = withTag(image ?? settings.image);
  const choices = [settings.image, ...(settings.allowedImages ?? ["*"])];
  const admits = (choice: string) =>
    isExact(choice) ? withTag(choice) === name : name.startsWith(choice.slice(0, -1));
  if (choices.some(admits)) return { image: name };
  throw notAmong(`image "${name}"`, choices);
}

const isExact = (pattern: string) => !pattern.endsWith("*");

const notAmong = (what: string, choices: string[]) =>
  new GestaltError(
    "permission_denied",
    `the ${what} is not among those that this runtime allows: ${choices.join(", ") || "none"}`,
  );
