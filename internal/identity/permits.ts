import type { Permission } from "../../sdk/client/schemas/auth.js";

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

/** Whether `permits` admit any operation of a plugin. Undefined admits everything. */
export const reaches = (permits: readonly Permit[] | undefined, plugin: string): boolean =>
  permits?.some((permit) => permit.plugin === plugin) ?? true;

export function fromPermissions(permissions: readonly Permission[]): Permit[] {
  return permissions.flatMap(
    ({ plugin, operations }) =>
      operations?.map((operation) => ({ plugin, operation })) ?? { plugin },
  );
}

/** One entry for each plugin. */
export function toPermissions(permits: readonly Permit[]): Permission[] {
  return [...new Set(permits.map(({ plugin }) => plugin))].map((plugin) => {
    if (covers(permits, { plugin })) return { plugin };
    const own = permits.filter((permit) => permit.plugin === plugin);
    return { plugin, operations: [...new Set(own.flatMap(({ operation }) => operation ?? []))] };
  });
}
