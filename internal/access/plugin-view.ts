import type { Choice } from "../connections/credential.js";
import { type Caller, outsideToken, permitsOf } from "../identity/caller.js";
import { covers, type Permit, reaches } from "../identity/permits.js";
import {
  type Catalog,
  type CatalogOperation,
  catalogOf,
  type Discovered,
  operationOf,
  type Plugin,
} from "../plugins/index.js";
import { admissionOf, admit, type Standing } from "./standing.js";

/** What one caller may use of one plugin. */
export class PluginView {
  readonly plugin: Plugin;
  readonly #permits: readonly Permit[] | undefined;
  /** Undefined if the plugin has no policy. */
  readonly #standing: Standing | undefined;
  readonly #caller: Caller;
  readonly #discovered: Discovered | undefined;

  constructor(
    plugin: Plugin,
    caller: Caller,
    standing: Standing | undefined,
    discovered?: Discovered,
  ) {
    this.plugin = plugin;
    this.#caller = caller;
    this.#permits = permitsOf(caller);
    this.#standing = standing;
    this.#discovered = discovered;
  }

  /** With those that the caller may not use. Callers who have the same ones get the same object. */
  get catalog(): Catalog | undefined {
    return this.#discovered?.catalog ?? this.plugin.catalog();
  }

  /** This view with the operations that the caller's credential reaches. */
  async discovered(choice: Choice, patienceMs?: number): Promise<PluginView> {
    const { plugin } = this;
    if (!plugin.discovers?.() || !this.#isLetIn()) return this;
    const admission = this.#standing && admissionOf(this.#standing, undefined);
    const found = await plugin.discover?.({ caller: this.#caller, admission }, choice, patienceMs);
    return new PluginView(plugin, this.#caller, this.#standing, found);
  }

  /** Whoever the policy keeps out does not learn which operations there are. */
  operation(id: string): CatalogOperation {
    this.#enter();
    const { catalog, failure } = this.#discovered ?? {};
    if (failure && !catalog?.has(id)) throw failure;
    return operationOf(this.plugin, id, () => this.usable().map((one) => one.id), catalog);
  }

  /** Throws unless the caller's role may call the operation. */
  admit(operation: CatalogOperation) {
    const standing = this.#standing;
    if (!standing) return undefined;
    const { id, allowedRoles } = operation;
    if (!this.#isNamed(operation))
      return admit(standing, allowedRoles, `${this.plugin.name}.${id}`);
    const unlisted = { policy: standing.policy.name, role: allowedRoles?.[0] };
    return admissionOf(standing, allowedRoles) ?? unlisted;
  }

  /** False, too, for what cannot be decided now. */
  allows(operation: CatalogOperation): boolean {
    return this.#covers(operation) && this.#mayCall(operation);
  }

  /** The visible operations that the caller is known to be allowed. */
  usable(): CatalogOperation[] {
    return this.#visible().filter((operation) => this.#mayCall(operation));
  }

  /** The same, for a listing of this plugin. It throws where that would be empty or too short. */
  operations(): CatalogOperation[] {
    if (!reaches(this.#permits, this.plugin.name)) throw outsideToken({ plugin: this.plugin.name });
    this.#enter();
    catalogOf(this.plugin);
    this.checkCertain();
    const { catalog, failure } = this.#discovered ?? {};
    if (failure && catalog?.size === 0) throw failure;
    return this.usable();
  }

  isShown(): boolean {
    if (!this.#isLetIn()) return false;
    const visible = this.#visible();
    return visible.length === 0 || visible.some((operation) => this.#mayCall(operation));
  }

  /** Throws if something is hidden only because the provider could not be asked. */
  checkCertain(): void {
    const doubt = this.#standing?.doubt;
    if (!doubt || !reaches(this.#permits, this.plugin.name)) return;
    if (!this.#admits(undefined) || this.usable().length < this.#visible().length) throw doubt;
  }

  #isLetIn(): boolean {
    const { name } = this.plugin;
    return reaches(this.#permits, name) && (this.#isNamed() || this.#admits(undefined));
  }

  #enter(): void {
    if (this.#standing && !this.#isNamed())
      admit(this.#standing, undefined, `plugin "${this.plugin.name}"`);
  }

  /** Without an operation, whether any of the plugin's is. */
  #isNamed(operation?: CatalogOperation): boolean {
    const named = this.#standing?.named;
    if (!named) return false;
    const { name: plugin } = this.plugin;
    return operation ? covers(named, { plugin, operation: operation.id }) : reaches(named, plugin);
  }

  #mayCall(operation: CatalogOperation): boolean {
    return this.#admits(operation.allowedRoles) || this.#isNamed(operation);
  }

  #admits(allowedRoles: readonly string[] | undefined): boolean {
    return !this.#standing || admissionOf(this.#standing, allowedRoles) !== undefined;
  }

  #covers({ id }: CatalogOperation): boolean {
    return !this.#permits || covers(this.#permits, { plugin: this.plugin.name, operation: id });
  }

  #visible(): CatalogOperation[] {
    const all = [...(this.catalog?.values() ?? [])];
    return all.filter((operation) => operation.visible && this.#covers(operation));
  }
}
