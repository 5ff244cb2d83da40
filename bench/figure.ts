/** A measurement beside the one that it is judged by, both from the same run. */
export interface Figure {
  readonly name: string;
  readonly unit: string;
  readonly measured: number;
  readonly baseline: number;
  /** The bound on `measured / baseline`. */
  readonly target: { readonly atLeast: number } | { readonly atMost: number };
}

export type Benchmark = () => Promise<Figure[]>;

export function median(values: readonly number[]): number {
  const middle = values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)];
  if (middle === undefined) throw new Error("nothing was measured");
  return middle;
}

/** Takes the measurements in turns, so that a machine whose speed drifts favours none of them. */
export async function mediansInTurns<Name extends string>(
  rounds: number,
  measurements: Record<Name, () => Promise<number>>,
): Promise<(name: Name) => number> {
  const samples = new Map<string, number[]>();
  for (let round = 0; round < rounds; round++) {
    for (const name in measurements)
      samples.set(name, [...(samples.get(name) ?? []), await measurements[name]()]);
  }
  return (name) => median(samples.get(name) ?? []);
}

export async function millisecondsOf(work: () => Promise<unknown>): Promise<number> {
  const startedAt = performance.now();
  await work();
  return performance.now() - startedAt;
}

const short = (value: number) => value.toLocaleString("en", { maximumSignificantDigits: 3 });

export const TABLE_HEAD = `| Figure | Measured | Baseline | Ratio | Target | Met |\n|${" --- |".repeat(6)}`;

export function tableRow({ name, unit, measured, baseline, target }: Figure): string {
  const ratio = measured / baseline;
  const [bound, met] =
    "atLeast" in target
      ? [`≥ ${target.atLeast}`, ratio >= target.atLeast]
      : [`≤ ${target.atMost}`, ratio <= target.atMost];
  const amounts = [measured, baseline].map((amount) => `${short(amount)} ${unit}`);
  return `| ${[name, ...amounts, short(ratio), bound, met ? "yes" : "no"].join(" | ")} |`;
}
