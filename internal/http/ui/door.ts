import type { FastifyReply, FastifyRequest } from "fastify";
import type { Mount } from "../../artifacts/mounts.js";
import { mountLocator } from "./address.js";
import type { MountServer, MountServerParts } from "./server.js";

/** Serves a listener's mounts. It sees only requests that matched no route, so routes pay nothing. */
export class UiDoor {
  readonly #locate: ReturnType<typeof mountLocator>;
  readonly #parts: MountServerParts;
  #server: Promise<MountServer> | undefined;

  constructor(mounts: readonly Mount[], parts: MountServerParts) {
    this.#locate = mountLocator(mounts);
    this.#parts = parts;
  }

  has(request: FastifyRequest): boolean {
    return request.is404 && this.#locate(request.url) !== undefined;
  }

  /** Resolves to whether it has answered. */
  async serve(request: FastifyRequest, reply: FastifyReply): Promise<boolean> {
    const address = ["GET", "HEAD"].includes(request.method) && this.#locate(request.url);
    if (!address) return false;
    this.#server ??= import("./server.js").then(({ MountServer }) => new MountServer(this.#parts));
    await (await this.#server).serve(address, request, reply);
    return true;
  }
}
