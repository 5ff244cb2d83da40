import { processEntry } from "./entry.js";
import { duration, entries, fields, filledText, flag, text, textMap } from "./fields.js";

const positive = <const Default extends number>(description: string, fallback: Default) =>
  ({ type: "integer", description, minimum: 1, default: fallback }) as const;

const { default: _none, ...anyDuration } = duration("", "");

export const routing = fields("What routing may assume of it. What is left out is unknown.", {
  automatic: flag("With false, it gets only the work that is pinned to it. The default is true."),
  pricePerHourUsd: { type: "number", minimum: 0, description: "What one sandbox costs." },
  isolation: {
    enum: ["process", "container", "vm"],
    description: "What keeps a sandbox apart from its machine.",
  },
  maxLifetime: { ...anyDuration, description: "How long it lets a sandbox live." },
  startTimeout: duration("How long a start may take before the next runtime is tried.", "1m"),
  retryAfter: duration("How long after a failed start it is first tested again.", "30s"),
  offers: fields("What its sandboxes have. All but desktop are otherwise probed.", {
    node: flag("Node.js."),
    python: flag("Python 3."),
    packageInstall: flag("A package manager."),
    browser: flag("A web browser."),
    desktop: flag("A graphical desktop."),
  }),
});

export const runtime = fields("Where sandboxes and hosted providers run.", {
  providers: entries(
    "Runtimes, by name.",
    fields("A runtime. Its egress.allowedHosts is the most that a sandbox may ask for.", {
      ...processEntry,
      routing,
      driver: {
        enum: ["local"],
        description: "In place of a source: hosts providers as plain child processes.",
      },
    }),
  ),
});

const instances = (description: string) =>
  ({ type: "integer", description, minimum: 1, maximum: 64 }) as const;

export const execution = fields("Where the provider runs.", {
  mode: { enum: ["local", "hosted"], description: "The default is local." },
  runtime: fields("For mode: hosted.", {
    provider: filledText("An entry of runtime.providers."),
    template: text("Passed to the runtime."),
    image: text("An image that has the provider's package in its working directory."),
    metadata: textMap("Passed to the runtime."),
    pool: fields("For an agent: its instances.", {
      minReadyInstances: instances("How many are kept ready. The default is 1."),
      maxReadyInstances: instances("How many there may be. The default is the least."),
      startupTimeout: duration("How long one may take to become ready.", "2m"),
      healthCheckInterval: duration("How often each one's health is checked.", "30s"),
      restartPolicy: {
        enum: ["always", "never"],
        description: "Whether one that fails is replaced. The default is always.",
      },
      drainTimeout: duration("How long one that is retired may go on with its work.", "1m"),
    }),
  }),
});

export const sandboxes = fields("Defaults and bounds for sandboxes.", {
  idleTimeout: duration("How long one may be unused before it is suspended.", "5m"),
  ttl: duration("How long one lives, unless it asks for another time.", "24h"),
  maxTtl: duration("The longest life that one may ask for.", "30d"),
  maxPerSubject: positive("How many one subject may have.", 20),
  maxSnapshotsPerSubject: positive("How many snapshots one subject may have.", 50),
  authorizationPolicy: filledText(
    "An entry of authorization.policies. Without it, all may use them.",
  ),
  portUrl: filledText("Gives each port an origin of its own, such as https://*.preview.example."),
});
