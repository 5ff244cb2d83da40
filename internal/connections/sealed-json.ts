import type { Keys } from "../identity/keys.js";
import { Sealer } from "../identity/sealer.js";
import type { SealedField } from "../store/index.js";

/** A sealed field that holds a value of one type. Only the daemon can have written what opens. */
export class SealedJson<Value> {
  readonly #sealer: Sealer;

  constructor(keys: Keys, field: SealedField) {
    this.#sealer = new Sealer(keys, field);
  }

  seal(recordId: string, value: Value): Promise<string> {
    return this.#sealer.seal(recordId, Buffer.from(JSON.stringify(value)));
  }

  /** Fails with `data_loss`. */
  async open({ id, secret }: { readonly id: string; readonly secret: string }): Promise<Value> {
    return JSON.parse((await this.#sealer.open(id, secret)).toString());
  }
}
