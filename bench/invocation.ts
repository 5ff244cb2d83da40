import { type Benchmark, mediansInTurns } from "./figure.js";
import { withBareServer, withDaemon } from "./subjects.js";
import { requestsPerSecond } from "./wrk.js";

const ROUNDS = 5;
const SECONDS = 3;

const load = (url: string, token?: string) => () =>
  requestsPerSecond(`${url}/api/v1/notes/echo?text=hello`, SECONDS, token);

/** One operation through the whole call path, with the default config: metrics and audit are on. */
export const invocation: Benchmark = () =>
  withBareServer((bare) =>
    withDaemon({}, (multiplexed) =>
      withDaemon({ env: { GESTALT_RPC_MULTIPLEX: "0" } }, async (unary) => {
        const loads = {
          bare: load(bare),
          multiplexed: load(multiplexed.url),
          unary: load(unary.url),
        };
        for (const warmUp of Object.values(loads)) await warmUp();
        const rate = await mediansInTurns(ROUNDS, loads);
        const echo = { unit: "req/s", measured: rate("multiplexed") };
        return [
          {
            ...echo,
            name: "`notes.echo`, to bare Fastify",
            baseline: rate("bare"),
            target: { atLeast: 0.3 },
          },
          {
            ...echo,
            name: "`notes.echo`, to unary gRPC",
            baseline: rate("unary"),
            target: { atLeast: 3 },
          },
        ];
      }),
    ),
  );

const GUARDED = {
  server: { admin: { authorizationPolicy: "admins" } },
  authorization: {
    policies: { admins: { members: [{ subjectID: "user:root", role: "admin" }] }, staff: {} },
  },
  providers: { authentication: { tokens: { source: "tokens" } } },
  plugins: { notes: { authorizationPolicy: "staff" } },
};

/** The same call with an API token, by a caller whose role is a grant in the provider. */
export const authorizedInvocation: Benchmark = () =>
  withDaemon({ overlay: {} }, (open) =>
    withDaemon({ overlay: GUARDED }, async (guarded) => {
      const { admin } = guarded.as(await guarded.token("--subject", "user:root")).client;
      await admin.authorization.plugins.members.put("notes", {
        subjectId: "user:ada",
        role: "reader",
      });
      const loads = {
        open: load(open.url),
        guarded: load(guarded.url, await guarded.token("--subject", "user:ada")),
      };
      for (const warmUp of Object.values(loads)) await warmUp();
      const rate = await mediansInTurns(ROUNDS, loads);
      return [
        {
          name: "`notes.echo` with a token and a dynamic grant, to no login",
          unit: "req/s",
          measured: rate("guarded"),
          baseline: rate("open"),
          target: { atLeast: 0.8 },
        },
      ];
    }),
  );
