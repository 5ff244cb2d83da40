/** Admits one operation, or without `operation`, every operation of a plugin. */
export interface Permit {
  readonly plugin: string;
  readonly operation?: string | undefined;
}

/** Whether `permits` admit everything that `wanted` does. */
export function covers(permits: readonly Permit[], wanted: Permit): boolean {
  return permits.some(
    ({ plugin, operation = wanted.operation }) =>
      plugin === wanted.plugin && operation === wanted.operation,
  );
}

/** What both lists admit. */
export function intersect(some: readonly Permit[], others: readonly Permit[]): Permit[] {
  const shared = some.filter((permit) => covers(others, permit));
  return [...shared, ...others.filter((permit) => covers(some, permit) && !covers(shared, permit))];
}

export const nameOf = ({ plugin, operation = "*" }: Permit) => `${plugin}.${operation}`;
