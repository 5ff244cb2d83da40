import { RelayProcess } from "../test/support/relay.js";
import { type Benchmark, mediansInTurns, millisecondsOf } from "./figure.js";
import { withDaemon } from "./subjects.js";

const RUNTIMES = { runtime: { providers: { relay: { source: "relay" } } } };

/** Both sandboxes are bubblewrap's, so the difference is the relay's. */
export const relayCommand: Benchmark = () =>
  withDaemon({ overlay: RUNTIMES }, async ({ url, client: { sandboxes } }) => {
    const relay = new RelayProcess({ url, name: "bench" });
    const commandOn = async (provider: string) => {
      const { id } = await sandboxes.create({ provider });
      return () =>
        millisecondsOf(async () => {
          const { exitCode, stderr } = await sandboxes.exec(id, { command: "true" });
          if (exitCode !== 0) throw new Error(`a command exited with ${exitCode}: ${stderr}`);
        });
    };
    try {
      await relay.start();
      const cost = await mediansInTurns(301, {
        relay: await commandOn("relay/bench"),
        local: await commandOn("bubblewrap"),
      });
      return [
        {
          name: "A command through a loopback relay, to the same on the local backend",
          unit: "ms",
          measured: cost("relay"),
          baseline: cost("local"),
          target: { atMost: 2 },
        },
      ];
    } finally {
      await relay.dispose();
    }
  });
