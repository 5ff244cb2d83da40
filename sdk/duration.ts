const UNIT_MS: Readonly<Record<string, number>> = {
  ms: 1,
  s: 1000,
  m: 60_000,
  h: 3_600_000,
  d: 86_400_000,
};

const PART = "(\\d+(?:\\.\\d+)?)(ms|s|m|h|d)";

export const DURATION_PATTERN = `^(?:${PART})+$`;

/** The milliseconds in a duration such as `500ms` or `1h30m`, or undefined for other text. */
export function parseDuration(text: string): number | undefined {
  if (!new RegExp(DURATION_PATTERN).test(text)) return undefined;
  let total = 0;
  for (const [, amount, unit = ""] of text.matchAll(new RegExp(PART, "g"))) {
    total += Number(amount) * (UNIT_MS[unit] ?? 0);
  }
  return Math.round(total);
}
