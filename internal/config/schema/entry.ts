import { fields, filledText, isDefault, names, text } from "./fields.js";

export const processEntry = {
  source: {
    ...fields("A first-party name, the path of a manifest, or the path or URL of a release.", {
      path: filledText("The path of a manifest, its folder, or a provider-release.yaml."),
      url: filledText("The URL of a provider-release.yaml."),
      githubRelease: fields("A release on GitHub.", {
        repo: {
          ...text("Required. The repository, as owner/name."),
          pattern: "^[\\w-]+/(?!\\.+$)[\\w.-]+$",
          patternErrorMessage: "must be a repository as owner/name",
        },
        tag: filledText("Required. The release's tag."),
        asset: filledText("The asset that describes it. The default is provider-release.yaml."),
      }),
      auth: fields("For a private release.", {
        token: { ...text("A bearer token, sent only to the source's own host."), writeOnly: true },
      }),
    }),
    type: ["string", "object"],
    minLength: 1,
  },
  config: {
    type: "object",
    description: "Passed to the provider, after a check against its manifest's schema.",
  },
  default: isDefault,
  env: {
    type: "object",
    description: "Variables for the provider's process, which does not inherit the daemon's.",
    propertyNames: {
      pattern: "^[A-Za-z_][A-Za-z0-9_]*$",
      patternErrorMessage: 'must be letters, digits and "_", and not start with a digit',
    },
    additionalProperties: { type: "string" },
  },
  egress: fields("Where it may connect to.", {
    allowedHosts: names("The only hosts, each exact or as *.suffix."),
  }),
  displayName: text("The name that people see, in place of the manifest's."),
  description: text("What it is for, in place of the manifest's description."),
  iconFile: filledText("The path of an SVG icon, in place of the manifest's."),
} as const;

export const indexeddb = fields("The storage that this provider gets.", {
  provider: filledText("An entry of providers.indexeddb. The default is the daemon's own."),
  db: {
    ...text("The database. The default is a plugin's name, or <kind>.<name> for another provider."),
    pattern: "^[A-Za-z0-9][A-Za-z0-9_.-]{0,69}$",
    patternErrorMessage:
      'must be at most 70 letters, digits, "_", "-" and ".", and start with a letter or digit',
  },
  objectStores: names("The only object stores that it may use. Without this, it may use any."),
});

/** The `config` of the secrets providers that run inside the daemon. */
export const BUILT_IN_SECRETS_CONFIG = fields("Where the secrets are.", {
  prefix: text("For env: put before each variable's name. The secret a-b is read from A_B."),
  dir: filledText("For file: the folder that holds the files."),
});

export const secrets = fields("A source of secrets.", {
  ...processEntry,
  source: {
    ...processEntry.source,
    description: `env, file, or a provider that runs as a process. ${processEntry.source.description}`,
  },
  config: {
    ...processEntry.config,
    // For completion only, since another provider may give these names other types.
    properties: {
      prefix: { description: BUILT_IN_SECRETS_CONFIG.properties.prefix.description },
      dir: { description: BUILT_IN_SECRETS_CONFIG.properties.dir.description },
    },
  },
});
