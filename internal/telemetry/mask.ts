/** Shorter values would blank out ordinary words and numbers. */
const MIN_SECRET_LENGTH = 6;

export type Mask = (text: string) => string;

/** Hides the config's secrets in text that a provider wrote. Output is masked line by line. */
export function createMask(secrets: readonly string[]): Mask {
  const spellings = secrets
    .flatMap((secret) => [secret, JSON.stringify(secret).slice(1, -1), ...secret.split(/\r?\n/)])
    .filter((spelling) => spelling.length >= MIN_SECRET_LENGTH);
  const longestFirst = [...new Set(spellings)].sort((a, b) => b.length - a.length);
  return (text) =>
    longestFirst.reduce((masked, secret) => masked.replaceAll(secret, "[redacted]"), text);
}
