import { type Caller, outsideToken, permitsOf } from "../identity/caller.js";
import { covers, type Permit, reaches } from "../identity/permits.js";
import {
  type CatalogOperation,
  catalogOf,
  checkNamed,
  noPlugin,
  operationOf,
  type Plugin,
  type PluginRegistry,
} from "../plugins/index.js";
import type { Guard, Policies } from "./policies.js";
import { admissionOf, admit, type Standing } from "./standing.js";

/** Which plugins and operations each caller may use. */
export class Catalogs {
  readonly #plugins: PluginRegistry;
  readonly #guards: ReadonlyMap<string, Guard>;
  readonly #policies: Policies;

  constructor(plugins: PluginRegistry, guards: ReadonlyMap<string, Guard>, policies: Policies) {
    this.#plugins = plugins;
    this.#guards = guards;
    this.#policies = policies;
  }

  /** The caller's view of every plugin, as of now. */
  async viewOf(caller: Caller): Promise<View> {
    const standings = [...this.#guards].map(
      async ([name, guard]) => [name, await this.#policies.standing(caller, guard)] as const,
    );
    return new View(this.#plugins, permitsOf(caller), new Map(await Promise.all(standings)));
  }

  /** The caller's view of one plugin. For one without a policy, there is nothing to wait for. */
  viewOfPlugin(caller: Caller, name: string): PluginView | Promise<PluginView> {
    const permits = permitsOf(caller);
    const plugin = this.#plugins.find(name);
    if (!plugin) return this.viewOf(caller).then((view) => view.plugin(name));
    const guard = this.#guards.get(name);
    if (!guard) return new PluginView(plugin, permits, undefined);
    return this.#policies
      .standing(caller, guard)
      .then((standing) => new PluginView(plugin, permits, standing));
  }
}

/** What one caller may use. */
export class View {
  readonly #views: ReadonlyMap<string, PluginView>;

  constructor(
    plugins: PluginRegistry,
    permits: readonly Permit[] | undefined,
    standings: ReadonlyMap<string, Standing>,
  ) {
    this.#views = new Map(
      plugins.all().map((one) => [one.name, new PluginView(one, permits, standings.get(one.name))]),
    );
  }

  plugin(name: string): PluginView {
    const view = this.#views.get(name);
    if (view) return view;
    throw noPlugin(name, () => this.#shown().map(({ plugin }) => plugin.name));
  }

  /** The plugins that a listing shows. It throws if the provider's answer could add to them. */
  list(): PluginView[] {
    for (const view of this.#views.values()) view.checkCertain();
    return this.#shown();
  }

  /** Throws unless the caller may use what a request's `field` names. */
  checkNamed(field: string, { plugin, operation }: Permit): void {
    checkNamed(field, () => {
      const view = this.plugin(plugin);
      return operation === undefined ? view.operations() : view.admit(view.operation(operation));
    });
  }

  #shown(): PluginView[] {
    return [...this.#views.values()].filter((view) => view.isShown());
  }
}

/** What one caller may use of one plugin. */
export class PluginView {
  readonly plugin: Plugin;
  readonly #permits: readonly Permit[] | undefined;
  /** Undefined if the plugin has no policy. */
  readonly #standing: Standing | undefined;

  constructor(
    plugin: Plugin,
    permits: readonly Permit[] | undefined,
    standing: Standing | undefined,
  ) {
    this.plugin = plugin;
    this.#permits = permits;
    this.#standing = standing;
  }

  /** Whoever the policy keeps out does not learn which operations there are. */
  operation(id: string): CatalogOperation {
    this.#enter();
    return operationOf(this.plugin, id, () => this.usable().map((one) => one.id));
  }

  /** Throws unless the caller's role may call the operation. */
  admit({ id, allowedRoles }: CatalogOperation) {
    return this.#standing && admit(this.#standing, allowedRoles, `${this.plugin.name}.${id}`);
  }

  /** False, too, for what cannot be decided now. */
  allows(operation: CatalogOperation): boolean {
    return this.#covers(operation) && this.#admits(operation.allowedRoles);
  }

  /** The visible operations that the caller is known to be allowed. */
  usable(): CatalogOperation[] {
    return this.#visible().filter((operation) => this.#admits(operation.allowedRoles));
  }

  /** The same, for a listing of this plugin. It throws where that would be empty or too short. */
  operations(): CatalogOperation[] {
    if (!reaches(this.#permits, this.plugin.name)) throw outsideToken({ plugin: this.plugin.name });
    this.#enter();
    catalogOf(this.plugin);
    this.checkCertain();
    return this.usable();
  }

  isShown(): boolean {
    if (!reaches(this.#permits, this.plugin.name) || !this.#admits(undefined)) return false;
    return this.usable().length > 0 || this.#visible().length === 0;
  }

  /** Throws if something is hidden only because the provider could not be asked. */
  checkCertain(): void {
    const doubt = this.#standing?.doubt;
    if (!doubt || !reaches(this.#permits, this.plugin.name)) return;
    if (!this.#admits(undefined) || this.usable().length < this.#visible().length) throw doubt;
  }

  #enter(): void {
    if (this.#standing) admit(this.#standing, undefined, `plugin "${this.plugin.name}"`);
  }

  #admits(allowedRoles: readonly string[] | undefined): boolean {
    return !this.#standing || admissionOf(this.#standing, allowedRoles) !== undefined;
  }

  #covers({ id }: CatalogOperation): boolean {
    return !this.#permits || covers(this.#permits, { plugin: this.plugin.name, operation: id });
  }

  #visible(): CatalogOperation[] {
    const all = [...(this.plugin.catalog()?.values() ?? [])];
    return all.filter((operation) => operation.visible && this.#covers(operation));
  }
}
