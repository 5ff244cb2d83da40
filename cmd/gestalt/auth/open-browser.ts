import { spawn } from "node:child_process";

/** Opens an http(s) URL if this person has a browser. A failure is silent: the URL is on screen. */
export function openBrowser(url: URL, host: NodeJS.Process): void {
  const command = host.env.BROWSER || desktopOpener(host);
  if (!command) return;
  const { GESTALT_API_KEY: _, ...env } = host.env;
  spawn(command, [url.href], { env, stdio: "ignore", detached: true })
    .on("error", () => {})
    .unref();
}

function desktopOpener({ platform, env, stderr }: NodeJS.Process): string | undefined {
  if (!stderr.isTTY) return undefined;
  if (platform === "darwin") return env.SSH_CONNECTION ? undefined : "open";
  return env.DISPLAY || env.WAYLAND_DISPLAY ? "xdg-open" : undefined;
}

/** What a daemon gave to open. A desktop would hand any other scheme to whatever program claims it. */
export function webUrl(text: string, daemon: string): URL {
  if (/^https?:\/\//i.test(text) && URL.canParse(text)) return new URL(text);
  throw new Error(`${daemon} did not answer with a web address to log in at`);
}
