import { type Caller, CONFIG_SUBJECT } from "../identity/caller.js";
import type { Permit } from "../identity/permits.js";
import { checkNamed, noPlugin, type PluginRegistry } from "../plugins/index.js";
import { PluginView } from "./plugin-view.js";
import type { Guard, Policies } from "./policies.js";

/** How long a listing of every plugin waits for one that has to ask its upstream. */
const LISTING_PATIENCE_MS = 5_000;

/** Which plugins and operations each caller may use. */
export class Catalogs {
  readonly #plugins: PluginRegistry;
  readonly #guards: ReadonlyMap<string, Guard>;
  readonly #policies: Policies;
  readonly #named: readonly Permit[];

  /** `named` is what the workflows of the config name. */
  constructor(
    plugins: PluginRegistry,
    guards: ReadonlyMap<string, Guard>,
    policies: Policies,
    named: readonly Permit[] = [],
  ) {
    this.#named = named;
    this.#plugins = plugins;
    this.#guards = guards;
    this.#policies = policies;
  }

  /** The caller's view of every plugin, as of now. What cannot be discovered is left out. */
  async viewOf(caller: Caller): Promise<View> {
    const views = await this.#declared(caller);
    return new View(await Promise.all(views.map((one) => one.discovered({}, LISTING_PATIENCE_MS))));
  }

  /** The same with only the declared operations, for which no upstream is asked. */
  async declaredViewOf(caller: Caller): Promise<View> {
    return new View(await this.#declared(caller));
  }

  /** The caller's view of what one plugin declares. Without a policy, there is nothing to wait for. */
  viewOfPlugin(caller: Caller, name: string): PluginView | Promise<PluginView> {
    const plugin = this.#plugins.find(name);
    if (!plugin) return this.declaredViewOf(caller).then((view) => view.plugin(name));
    const guard = this.#guards.get(name);
    if (!guard) return new PluginView(plugin, caller, undefined);
    const named = caller.subject.id === CONFIG_SUBJECT.id ? this.#named : undefined;
    return this.#policies
      .standing(caller, guard)
      .then(
        (standing) => new PluginView(plugin, caller, named ? { ...standing, named } : standing),
      );
  }

  #declared(caller: Caller): Promise<PluginView[]> {
    return Promise.all(this.#plugins.all().map(({ name }) => this.viewOfPlugin(caller, name)));
  }
}

/** What one caller may use. */
export class View {
  readonly #views: ReadonlyMap<string, PluginView>;

  constructor(views: readonly PluginView[]) {
    this.#views = new Map(views.map((view) => [view.plugin.name, view]));
  }

  /** Every plugin, whether or not the caller may use it. */
  all(): PluginView[] {
    return [...this.#views.values()];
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
