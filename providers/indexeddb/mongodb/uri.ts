import { unescape as decode } from "node:querystring";
import { GestaltError } from "gestaltd/sdk";

/**
 * Stricter than the driver, which can take part of an unescaped password for a host or an option,
 * and then names it in errors.
 */
const URI =
  /^mongodb(?:\+srv)?:\/\/(?:[^:/?#@]*(?::([^/?#@]*))?@)?([^/?#@]+)(?:\/([^/?#@]*))?(?:\?([^#@]*))?$/;
const HOST = /^(?:\[[^\]]+\]|[^:]+)(?::\d+)?$/;
const SECRET_OPTION = /^(?:\w*password|authMechanismProperties)=(.+)$/i;

export interface Uri {
  readonly hosts: string;
  /** Empty if it names none. */
  readonly database: string;
  /** Takes the URI's secrets out of a message of the driver's or the server's. */
  redact(message: string): string;
}

export function parseUri(uri: string): Uri {
  const [, password = "", hosts, database = "", options = ""] = URI.exec(uri) ?? [];
  // A port that is no number is a password whose "@host" was left out.
  if (hosts === undefined || !hosts.split(",").every((host) => HOST.test(host))) {
    throw new GestaltError(
      "invalid_argument",
      "uri must be mongodb://[<user>:<password>@]<hosts>[/<database>][?<options>], with any of : / ? # [ ] @ % in a password or an option percent-encoded",
    );
  }
  const inOptions = options.split("&").flatMap((option) => SECRET_OPTION.exec(option)?.[1] ?? []);
  const secrets = [uri, password, ...inOptions]
    .flatMap((secret) => (secret ? [secret, decode(secret)] : []))
    .sort((a, b) => b.length - a.length);
  return {
    hosts,
    database: decode(database),
    redact: (message) => secrets.reduce((text, secret) => text.replaceAll(secret, "***"), message),
  };
}
