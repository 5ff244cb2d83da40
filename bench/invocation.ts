import { type Benchmark, mediansInTurns } from "./figure.js";
import { withBareServer, withDaemon } from "./subjects.js";
import { requestsPerSecond } from "./wrk.js";

const ROUNDS = 5;
const SECONDS = 3;

const load = (url: string) => () =>
  requestsPerSecond(`${url}/api/v1/notes/echo?text=hello`, SECONDS);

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
