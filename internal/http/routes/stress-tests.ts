import * as shapes from "../../../sdk/client/schemas/stress-tests.js";
import type { EventStreams } from "../event-stream.js";
import { shownError } from "../problems.js";
import { json, type Route, route } from "../route.js";
import { closeSignal } from "../streamed-body.js";
import type { Services } from "./services.js";

/** A caller who hangs up ends their test. */
export function stressTestRoute(services: Services, streams: EventStreams): Route {
  const { sandboxes, config, telemetry } = services;
  return route(
    {
      method: "POST",
      path: "/sandboxes/stress-tests",
      id: "runStressTest",
      access: "subject-or-narrowed",
      summary: "Compare backends, by timing the same work in real sandboxes",
      body: shapes.newStressTest,
      replies: {
        ...json(shapes.stressReport),
        "text/event-stream": {
          ...shapes.stressEvent,
          description: "For a request that accepts it: the data of each event, as JSON.",
        },
      },
    },
    async (input) => {
      const { caller, body, request, reply } = input;
      if (!request.headers.accept?.includes("text/event-stream")) {
        const test = await sandboxes.stressTest(caller, body, closeSignal(reply.raw));
        return test.report;
      }
      return streams.send<shapes.StressEvent>(input, {
        async open(signal) {
          const test = await sandboxes.stressTest(caller, body, signal);
          async function* batches(): AsyncGenerator<shapes.StressEvent[]> {
            try {
              for await (const progress of test.progress) yield [progress];
              yield [{ type: "report", report: await test.report }];
            } catch (thrown) {
              signal.throwIfAborted();
              const shown = shownError(
                thrown,
                request.id,
                telemetry.log,
                config.limits.maxBodyBytes,
              );
              yield [{ type: "error", code: shown.code, detail: shown.message }];
            }
          }
          return { batches: batches() };
        },
      });
    },
  );
}
