import { scratchFolder } from "../scratch-folder.js";
import type { Cast, RouteFixture } from "./fixture.js";

/** Its folder only looks like a repository, so it fails at its checkout, with or without git. */
const newTask = () => ({
  prompt: "hi",
  agent: "simple",
  repository: scratchFolder({ HEAD: "", "objects/none": "", "refs/none": "" }),
});

async function endedTask({ owner: { client } }: Cast): Promise<string> {
  const { id } = await client.tasks.create(newTask());
  await client.tasks.cancel(id);
  return id;
}

const ofTask = (body?: object): RouteFixture => ({
  for: "owner",
  call: async (cast) => ({ params: { taskId: await endedTask(cast) }, body }),
});

export const TASKS: Readonly<Record<string, RouteFixture>> = {
  createTask: { for: "subjects", call: () => ({ body: newTask() }) },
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
