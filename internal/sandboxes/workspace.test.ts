import { expect, test } from "vitest";
import { ada, callerOf, eve, refused, sandboxRig } from "../../test/support/sandbox-rig.js";

const request = { sessionId: "one", mustBeConfined: true };

async function rigWithSession(hostnameEgress = true) {
  const rig = await sandboxRig({ hostnameEgress });
  await rig.putSession("one", "active");
  return rig;
}

test("daemons that race make one workspace for each subject, and one more when it ends", async () => {
  const rig = await rigWithSession();
  const [here, there] = [rig.started(), rig.started()];
  const race = async () => {
    const made = await Promise.all([here, there, here].map((at) => at.workspace(ada, request)));
    return [...new Set(made.map(({ id }) => id))];
  };

  const first = await race();
  expect(rig.held("sandboxes")).toEqual(first);
  await here.delete(ada, first[0]);
  const second = await race();
  expect(second).toHaveLength(1);
  expect(rig.held("sandboxes")).toEqual(second);
  expect([...first, ...second]).not.toContain((await here.workspace(eve, request)).id);
});

test("an agent is refused a runtime that does not limit hosts", async () => {
  const at = (await rigWithSession(false)).started();
  await refused(at.workspace(ada, request), "failed_precondition", /cannot limit/);
  await at.workspace(ada, { ...request, mustBeConfined: false });
  await refused(at.workspace(ada, request), "failed_precondition", /cannot limit/);
});

test("a user's agent does not run where their narrowed token can read", async () => {
  const at = (await rigWithSession()).started();
  const credential = { kind: "api_token", id: "ci", permits: [{ plugin: "sandbox" }] };
  await at.workspace(callerOf(ada.subject.id, { credential }), request);
  await refused(at.workspace(ada, request), "failed_precondition", /narrowed token/);
});
