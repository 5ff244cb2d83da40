import type { DaemonProcess } from "../test/support/daemon-process.js";
import { Replicas } from "../test/support/replicas.js";
import { finishTurn, startTurn } from "../test/support/turns.js";
import { medianDelay, startClockModel, WARM_UP } from "./delta-delay.js";
import { type Benchmark, mediansInTurns } from "./figure.js";
import { withPostgres } from "./with-postgres.js";

const ROUNDS = 3;

export const replicaDelay: Benchmark = () =>
  withPostgres("replica-delay", async (postgres) => {
    const model = await startClockModel();
    const replicas = new Replicas(2);
    try {
      await replicas.start(await postgres.newDatabase(), {
        overlay: { providers: { agent: { simple: { config: model.config } } } },
      });
      const [owner, other] = replicas.all;
      if (!owner || !other) throw new Error("two replicas are needed");
      const warmUp = await startTurn(owner, WARM_UP, { model: "scripted" });
      await Promise.all(replicas.all.map((reader) => finishTurn(reader, warmUp.id)));
      const through = (reader: DaemonProcess) => () => medianDelay(owner, reader, "simple");
      const delay = await mediansInTurns(ROUNDS, { owner: through(owner), other: through(other) });
      return [
        {
          name: "Model delta to SSE client through another replica, to through the owner",
          unit: "ms",
          measured: delay("other"),
          baseline: delay("owner"),
          target: { atMost: 2 },
        },
      ];
    } finally {
      model.close();
      await replicas.dispose();
    }
  });
