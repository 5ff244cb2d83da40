import { fileURLToPath } from "node:url";
import type { Cast, RouteFixture } from "./fixture.js";

/** The daemon allows this folder, which holds no repository, so a task fails at its checkout. */
export const NO_REPOSITORY = fileURLToPath(new URL(".", import.meta.url));
const TASK = { prompt: "hi", repository: NO_REPOSITORY, agent: "simple" };

async function endedTask({ owner: { client } }: Cast): Promise<string> {
  const { id } = await client.tasks.create(TASK);
  await client.tasks.cancel(id);
  return id;
}

const ofTask = (body?: object): RouteFixture => ({
  for: "owner",
  call: async (cast) => ({ params: { taskId: await endedTask(cast) }, body }),
});

export const TASKS: Readonly<Record<string, RouteFixture>> = {
  createTask: { for: "subjects", call: () => ({ body: TASK }) },
  listTasks: {
    for: "subjects",
    narrowed: 200,
    call: async (cast) => ({ private: await endedTask(cast) }),
  },
  getTask: ofTask(),
  streamTaskEvents: ofTask(),
  getTaskDiff: ofTask(),
  cancelTask: ofTask({}),
  retryTask: ofTask({}),
  createTaskMessage: ofTask({ prompt: "more" }),
};
