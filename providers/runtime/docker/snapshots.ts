import { randomBytes } from "node:crypto";
import type { ContainerInspectInfo, ImageInspectInfo } from "dockerode";
import { GestaltError } from "gestaltd/sdk";
import { textOf } from "../containers/errors.js";
import { LABELS, type Names } from "../containers/names.js";
import { Queue } from "../containers/waiting.js";
import { type Engine, ignoring } from "./engine.js";
import { inspectImage } from "./images.js";

const COMMIT_TIMEOUT_MS = 10 * 60_000;
const KEPT = "snapshot-";
const DELETED = "deleted-";

/**
 * Snapshots are commits. An engine keeps an image while a container uses it, and Podman answers
 * `force` by removing the containers. So a deleted snapshot gets another tag until its last fork goes.
 */
export class Snapshots {
  readonly #engine: Engine;
  readonly #names: Names;
  /** A sweep must not take the second tag from under a delete. */
  readonly #removals = new Queue();

  constructor(engine: Engine, names: Names) {
    this.#engine = engine;
    this.#names = names;
  }

  list(): Promise<string[]> {
    return this.#tagsAfter(KEPT);
  }

  async imageOf(id: string): Promise<ImageInspectInfo> {
    const image = await inspectImage(this.#engine, this.#reference(KEPT + id));
    if (image) return image;
    throw new GestaltError("not_found", `there is no snapshot "${id}"`);
  }

  async take(container: ContainerInspectInfo, id: string): Promise<void> {
    if (await inspectImage(this.#engine, this.#reference(KEPT + id))) return;
    const volumes = container.Mounts.filter(({ Type }) => Type === "volume");
    if (volumes.length > 0) {
      const paths = volumes.map(({ Destination }) => Destination).join(", ");
      throw new GestaltError(
        "failed_precondition",
        `a snapshot would lack ${paths}, which the image declares as a VOLUME; use an image without one`,
      );
    }
    const { snapshotRepository: repo, owner } = this.#names;
    const request = {
      _query: { container: container.Id, repo, tag: KEPT + id, pause: true },
      _body: { Labels: { [LABELS.owner]: owner } },
    };
    await this.#engine.call(
      "take a snapshot",
      (docker, abortSignal) =>
        docker.getContainer(container.Id).commit({ ...request, abortSignal }),
      { timeoutMs: COMMIT_TIMEOUT_MS },
    );
  }

  async delete(id: string): Promise<void> {
    const repo = this.#names.snapshotRepository;
    const tag = DELETED + randomBytes(8).toString("hex");
    const retag = () =>
      this.#engine.call("delete a snapshot", async (docker, abortSignal) => {
        const image = docker.getImage(this.#reference(KEPT + id));
        await image.tag({ repo, tag, abortSignal });
        await image.remove({ abortSignal });
      });
    await this.#removals.run(retag).catch(ignoring(404));
    await this.sweep();
  }

  /** Removes the deleted snapshots that no fork uses any more. What it cannot, the next sweep may. */
  async sweep(): Promise<void> {
    const removeAll = async () => {
      for (const rest of await this.#tagsAfter(DELETED)) {
        await this.#engine
          .call("remove a deleted snapshot", (docker, abortSignal) =>
            docker.getImage(this.#reference(DELETED + rest)).remove({ abortSignal }),
          )
          .catch(ignoring(404, 409));
      }
    };
    await this.#removals.run(removeAll).catch((error) => console.error(textOf(error)));
  }

  async #tagsAfter(prefix: string): Promise<string[]> {
    const start = this.#reference(prefix);
    const images = await this.#engine.call("list snapshots", (docker, abortSignal) =>
      docker.listImages({ filters: this.#names.filters, abortSignal }),
    );
    const references = new Set(images.flatMap(({ RepoTags }) => RepoTags ?? []));
    return [...references].filter((it) => it.startsWith(start)).map((it) => it.slice(start.length));
  }

  #reference(tag: string): string {
    return `${this.#names.snapshotRepository}:${tag}`;
  }
}
