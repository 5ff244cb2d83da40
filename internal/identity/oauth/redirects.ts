import { isLoopback } from "../../../sdk/loopback.js";

/** A browser or the system acts on these itself, so they lead to no client. */
const NOT_PRIVATE = new Set(
  `about afp blob chrome chrome-untrusted content data devtools edge file filesystem ftp ftps gopher
  intent jar javascript ldap mailto nfs resource sftp smb sms ssh tel telnet vbscript view-source ws
  wss`.split(/\s+/),
);
/** Visible ASCII with no fragment. Browsers read a backslash as a slash, and other parsers do not. */
const PLAIN_URI = /^[a-z][a-z\d+.-]*:\/(?:(?![#\\])[!-~])*$/i;

/** Why a client may not register this redirect URI, if it may not. */
export function redirectFault(uri: string): string | undefined {
  if (!PLAIN_URI.test(uri) || !URL.canParse(uri))
    return "must be an absolute URI in ASCII, with no fragment";
  const url = new URL(uri);
  if (url.username || url.password) return "may not have a user name or a password";
  const refused =
    url.protocol === "http:" ? !isLoopback(url) : NOT_PRIVATE.has(url.protocol.slice(0, -1));
  return refused ? "must be https, http on loopback, or of an app's own scheme" : undefined;
}

/** They must be the same text, except that a program on loopback takes whichever port is free. */
export function redirectMatches(registered: string, asked: string): boolean {
  if (registered === asked) return true;
  return (
    !redirectFault(asked) &&
    isLoopback(new URL(asked)) &&
    withoutPort(registered) === withoutPort(asked)
  );
}

const withoutPort = (uri: string) => uri.replace(/^(http:\/\/[^/?]+?):\d+(?=[/?]|$)/, "$1");
