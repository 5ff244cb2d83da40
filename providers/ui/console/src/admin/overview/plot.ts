/** A value that held from `start` to `end`. Undefined where nothing was measured. */
export interface Step {
  readonly start: number;
  readonly end: number;
  readonly value: number | undefined;
}

type Scale = (value: number) => number;

/** The top of an axis: a round number, whose half is round too. */
export function roundAbove(value: number): number {
  if (value <= 0) return 1;
  const unit = 10 ** Math.floor(Math.log10(value));
  return unit * ([1, 2, 3, 4, 6, 8].find((times) => times * unit >= value) ?? 10);
}

/** SVG paths for a line that breaks where there is no value, and for the area under it. */
export function pathsOf(steps: readonly Step[], x: Scale, y: Scale) {
  let [line, area] = ["", ""];
  for (const [at, { start, end, value }] of steps.entries()) {
    if (value === undefined) continue;
    const [left, right, top, floor] = [x(start), x(end), y(value), y(0)].map((n) => n.toFixed(1));
    line += steps[at - 1]?.value === undefined ? `M${left} ${top}H${right}` : `V${top}H${right}`;
    area += `M${left} ${floor}V${top}H${right}V${floor}Z`;
  }
  return { line, area };
}
