import type { NewTurn } from "../../../sdk/client/schemas/agents.js";
import { GestaltError } from "../../../sdk/errors.js";
import { type Caller, permitsOf } from "../../identity/caller.js";
import { covers, type Permit } from "../../identity/permits.js";
import type { CatalogOperation } from "../../plugins/index.js";

export interface ScopeRef {
  readonly plugin: string;
  /** Without it, every visible operation of the plugin. */
  readonly operation?: string | undefined;
  readonly connection?: string | undefined;
  readonly instance?: string | undefined;
  readonly title?: string | undefined;
  readonly description?: string | undefined;
}

/** Which operations a turn may call. It is a rule and not a list, so it fits in a grant. */
export interface ToolScope {
  /** Only `refs` count. Otherwise they add to every read-only operation. */
  readonly explicit: boolean;
  readonly refs: readonly ScopeRef[];
  /** A turn has no tool that the plugin or narrowed token which started it may not call itself. */
  readonly within?: readonly Permit[] | undefined;
}

export function scopeOf(caller: Caller, { toolRefs = [], toolSource }: NewTurn): ToolScope {
  const refs = toolRefs.map(({ pluginName, plugin = pluginName, ...rest }, at) => {
    const field = `field "toolRefs[${at}].plugin"`;
    if (plugin === undefined) throw new GestaltError("invalid_argument", `${field} is required`);
    if ((pluginName ?? plugin) !== plugin)
      throw new GestaltError("invalid_argument", `${field} differs from pluginName`);
    return { plugin, ...rest };
  });
  return { explicit: toolSource === "explicit", refs, within: permitsOf(caller) };
}

/** The ref that attaches an operation. One that names it wins over one for its whole plugin. */
export function refFor(
  { refs }: ToolScope,
  plugin: string,
  { id, visible }: Pick<CatalogOperation, "id" | "visible">,
): ScopeRef | undefined {
  return (
    refs.find((ref) => ref.plugin === plugin && ref.operation === id) ??
    refs.find((ref) => ref.plugin === plugin && ref.operation === undefined && visible)
  );
}

export function inScope(scope: ToolScope, plugin: string, operation: CatalogOperation): boolean {
  if (scope.within && !covers(scope.within, { plugin, operation: operation.id })) return false;
  if (!scope.explicit && operation.readOnly && operation.visible) return true;
  return refFor(scope, plugin, operation) !== undefined;
}

/** The credential that the caller chose for an operation, if any. */
export function credentialFor(
  scope: ToolScope,
  plugin: string,
  id: string,
): Pick<ScopeRef, "connection" | "instance"> {
  return refFor(scope, plugin, { id, visible: true }) ?? {};
}
