import type { Cast, RouteFixture } from "./fixture.js";

const target = { plugin: { name: "notes", operation: "list" } };
const SCHEDULE = { cron: "0 0 29 2 *", target };
const TRIGGER = { match: { type: "never" }, target };

function definitionFixtures(name: string, body: object, create: (cast: Cast) => Promise<string>) {
  const ofOne = (body?: object): RouteFixture => ({
    for: "owner",
    call: async (cast) => ({ params: { id: await create(cast) }, body }),
  });
  return {
    [`create${name}`]: { for: "subjects", call: () => ({ body }) },
    [`list${name}s`]: {
      for: "subjects",
      narrowed: 200,
      call: async (cast) => ({ private: await create(cast) }),
    },
    [`get${name}`]: ofOne(),
    [`replace${name}`]: ofOne(body),
    [`pause${name}`]: ofOne(),
    [`resume${name}`]: ofOne(),
    [`delete${name}`]: ofOne(),
  } satisfies Record<string, RouteFixture>;
}

/** Its agent waits for an approval, so it stays unfinished. */
async function waitingRun({ owner: { id: type, client } }: Cast): Promise<string> {
  const toolRefs = [{ plugin: "notes", operation: "add" }];
  const agent = { prompt: 'call notes.add {"text":"a"}', toolRefs };
  await client.workflows.triggers.create({ match: { type }, target: { agent } });
  await client.workflows.publish({ type });
  const [run] = (await client.workflows.runs.list()).items;
  if (!run) throw new Error("the event started no run");
  return run.id;
}

const ofRun = (body?: object): RouteFixture => ({
  for: "owner",
  call: async (cast) => ({ params: { runId: await waitingRun(cast) }, body }),
});

export const WORKFLOWS: Readonly<Record<string, RouteFixture>> = {
  ...definitionFixtures(
    "Schedule",
    SCHEDULE,
    async ({ owner }) => (await owner.client.workflows.schedules.create(SCHEDULE)).id,
  ),
  ...definitionFixtures(
    "EventTrigger",
    TRIGGER,
    async ({ owner }) => (await owner.client.workflows.triggers.create(TRIGGER)).id,
  ),
  publishWorkflowEvent: { for: "subjects", call: () => ({ body: { type: "unheard" } }) },
  listWorkflowRuns: {
    for: "subjects",
    narrowed: 200,
    call: async (cast) => ({ private: await waitingRun(cast) }),
  },
  getWorkflowRun: ofRun(),
  cancelWorkflowRun: ofRun({}),
};
