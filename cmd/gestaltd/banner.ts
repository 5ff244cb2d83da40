import type { Deployment } from "../../internal/artifacts/index.js";
import { ADMIN_PATH } from "../../internal/config/mounts.js";

/** Where `gestalt` looks when it is told nothing. */
const USUAL_URL = /^http:\/\/(127\.0\.0\.1|localhost):8080$/;

/** The command, if any is needed, that points `gestalt` at this daemon. */
export function urlHint(url: string): string[] {
  return USUAL_URL.test(url) ? [] : [`export GESTALT_URL=${url}`];
}

/** What a person sees once the daemon serves: where it is, and what to try. */
export function banner(
  url: string,
  { config: { files, providers, server }, mounts }: Deployment,
  wroteConfig: boolean,
  managementUrl: string | undefined,
): string {
  const site = server.baseUrl ?? url;
  const adminSite = server.management?.baseUrl ?? managementUrl ?? site;
  const home = mounts.find(({ isConsole, path }) => isConsole && path !== ADMIN_PATH);
  const has = (kind: string, name?: string) =>
    providers.some((entry) => entry.kind === kind && (name ?? entry.name) === entry.name);
  const chatFlags = has("plugin", "notes")
    ? `--tool notes --message 'call notes.echo {"text":"hello"}'`
    : "--message 'hello'";
  const loginHint = () => {
    const { source } =
      providers.find(
        ({ kind, name }) => kind === "authentication" && name === server.authentication?.provider,
      ) ?? {};
    if (!source) return [];
    if (!("firstParty" in source && source.firstParty === "tokens"))
      return ["npx gestalt auth login"];
    const flags = files.map((file) => `--config '${file.replaceAll("'", "'\\''")}'`).join(" ");
    return [`export GESTALT_API_KEY=$(npx gestaltd tokens create --subject user:me ${flags})`];
  };
  const commands = [
    ...urlHint(url),
    ...loginHint(),
    "npx gestalt plugin list",
    ...(has("agent") ? [`npx gestalt agent ${chatFlags}`] : []),
  ];
  return [
    "",
    `gestaltd is ready at ${url}`,
    `${wroteConfig ? "Wrote a new config to" : "Config:"} ${files.join(" + ")}`,
    "",
    "In a browser, open:",
    ...(home ? [`  ${site}${home.path}/ to chat with an agent`] : []),
    `  ${adminSite}${ADMIN_PATH} to administer the daemon`,
    "",
    "In another terminal, try:",
    ...commands.map((command) => `  ${command}`),
    "",
  ].join("\n");
}
