import { createInterface } from "node:readline";
import type { ImageInspectInfo } from "dockerode";
import { GestaltError } from "gestaltd/sdk";
import { withTag } from "../containers/image-names.js";
import { LABELS } from "../containers/names.js";
import type { Settings } from "./config.js";
import { type Engine, ignoring, Refusal } from "./engine.js";

const PULL_TIMEOUT_MS = 10 * 60_000;
/** The images that sandboxes may start from. */
export class Images {
  readonly #engine: Engine;
  readonly #settings: Settings;
  readonly #exact: readonly string[];
  readonly #prefixes: readonly string[];
  readonly #pulls = new Map<string, Promise<void>>();

  constructor(engine: Engine, settings: Settings) {
    const patterns = [settings.image, ...(settings.allowedImages ?? ["*"])];
    const isPrefix = (pattern: string, at: number) => at > 0 && pattern.endsWith("*");
    this.#engine = engine;
    this.#settings = settings;
    this.#exact = patterns.filter((pattern, at) => !isPrefix(pattern, at)).map(withTag);
    this.#prefixes = patterns.filter(isPrefix).map((pattern) => pattern.slice(0, -1));
  }

  async obtain(named: string = this.#settings.image): Promise<ImageInspectInfo> {
    const name = withTag(named);
    const { pull, image: fallback, allowedImages = [] } = this.#settings;
    if (!this.#exact.includes(name) && !this.#prefixes.some((start) => name.startsWith(start))) {
      const choices = [fallback, ...allowedImages].join(", ");
      throw new GestaltError("permission_denied", `the image "${name}" is not among ${choices}`);
    }
    let image = pull === "always" ? undefined : await inspectImage(this.#engine, name);
    if (!image && pull !== "never") {
      await this.#pullOnce(name);
      image = await inspectImage(this.#engine, name);
    }
    if (!image) {
      const advice = "pull it there, or change this runtime's pull policy";
      throw new GestaltError("failed_precondition", `the engine has no image "${name}"; ${advice}`);
    }
    // By its name or its digest, anyone could otherwise start from another's files.
    if (image.Config.Labels?.[LABELS.owner]) {
      throw new GestaltError("permission_denied", `"${name}" is a snapshot, and not an image`);
    }
    return image;
  }

  #pullOnce(name: string): Promise<void> {
    const pull = this.#pulls.get(name) ?? this.#pull(name).finally(() => this.#pulls.delete(name));
    this.#pulls.set(name, pull);
    return pull;
  }

  /** A pull that fails half way has had its 200 already, and says so in a line of its progress. */
  #pull(fromImage: string): Promise<void> {
    const what = `pull "${fromImage}"`;
    return this.#engine.call(
      what,
      async (docker, abortSignal) => {
        const input = await docker.createImage({ fromImage, abortSignal });
        for await (const line of createInterface({ input, signal: abortSignal })) {
          const { error, errorDetail } = JSON.parse(line || "{}");
          const failure = errorDetail?.message ?? error;
          if (failure) throw new Refusal(what, 500, failure);
        }
      },
      { timeoutMs: PULL_TIMEOUT_MS },
    );
  }
}

export function inspectImage(engine: Engine, name: string): Promise<ImageInspectInfo | undefined> {
  return engine
    .call(`inspect the image "${name}"`, (docker) => docker.getImage(name).inspect())
    .catch(ignoring(404));
}
