import type { MetricData } from "@opentelemetry/sdk-metrics";
import type { CollectorConfig } from "../../config/types.js";
import type { LineSink, Log } from "../log.js";
import type { Metrics } from "../metrics.js";
import type { EndedSpan } from "../tracer.js";
import type { OtlpClient } from "./client.js";
import { ExportQueue, type QueueOptions } from "./queue.js";

const CLOSE_TIMEOUT_MS = 2000;
const SPAN_BYTES = 512;
const DATA_POINT_BYTES = 512;

/** All that goes to one collector. The OTLP libraries load when the first batch is due. */
export class Exporter {
  readonly #config: CollectorConfig;
  readonly #resource: Readonly<Record<string, string>>;
  readonly #log: Log;
  readonly #queues: Pick<ExportQueue<never>, "isEmpty" | "isStalled" | "close">[] = [];
  #stopMetrics: (() => Promise<void>) | undefined;
  #loading: Promise<OtlpClient> | undefined;

  /** `log` takes the reports on the collector, so it must not depend on one. */
  constructor(config: CollectorConfig, resource: Readonly<Record<string, string>>, log: Log) {
    this.#config = config;
    this.#resource = resource;
    this.#log = log;
  }

  spans(): (span: EndedSpan) => void {
    const queue = this.#queue<EndedSpan>("traces", {
      sizeOf: () => SPAN_BYTES,
      send: async (batch) => (await this.#client).sendSpans(batch),
    });
    return (span) => queue.add(span);
  }

  /** A line that cannot be delivered goes to `stdout`. */
  lines(what: string, stdout: LineSink): LineSink {
    const queue = this.#queue<string>(what, {
      sizeOf: (line) => line.length,
      send: async (batch) => (await this.#client).sendLines(batch),
      spill: (line) => stdout.write(line),
    });
    return { write: (line) => queue.add(line) };
  }

  /** Sends the totals now and then, and once more on closing. */
  pushMetrics(metrics: Metrics, intervalMs: number): void {
    const queue = this.#queue<MetricData>("metrics", {
      sizeOf: ({ dataPoints }) => dataPoints.length * DATA_POINT_BYTES,
      send: async (batch) => (await this.#client).sendMetrics(batch),
    });
    const push = async () => {
      for (const metric of await metrics.collect()) queue.add(metric);
    };
    // Totals make up for any that were skipped, so none need pile up behind a dead collector.
    const timer = setInterval(() => queue.isEmpty && push(), intervalMs).unref();
    this.#stopMetrics = () => {
      clearInterval(timer);
      return push();
    };
  }

  async close(): Promise<void> {
    await this.#stopMetrics?.();
    const needed = this.#loading || this.#queues.some((queue) => !queue.isEmpty);
    // Loading is no part of the collector's time. If it fails, the queues say so.
    const client = needed ? await this.#client.catch(() => undefined) : undefined;
    const timeoutMs = this.#queues.some((queue) => queue.isStalled) ? 0 : CLOSE_TIMEOUT_MS;
    await Promise.all(this.#queues.map((queue) => queue.close(timeoutMs)));
    client?.close();
  }

  get #client(): Promise<OtlpClient> {
    this.#loading ??= import("./client.js").then(
      ({ OtlpClient }) => new OtlpClient(this.#config, this.#resource),
    );
    return this.#loading;
  }

  #queue<Item>(what: string, options: Omit<QueueOptions<Item>, "label" | "log">) {
    const label = `${what} to ${this.#config.url}`;
    const queue = new ExportQueue({ ...options, label, log: this.#log });
    this.#queues.push(queue);
    return queue;
  }
}
