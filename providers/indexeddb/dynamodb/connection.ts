import { setTimeout as delay } from "node:timers/promises";
import {
  DynamoDBClient,
  DynamoDBServiceException,
  TransactionCanceledException,
} from "@aws-sdk/client-dynamodb";
import { GestaltError } from "gestaltd/sdk";
import type { Settings } from "./config.js";

const MAX_BACKOFF_MS = 1000;
/** A server that is away is reported soon. One that is busy is waited for until the deadline. */
const MAX_FAULTS = 4;

const THROTTLED =
  /^(ProvisionedThroughputExceeded|RequestLimitExceeded|Throttling|LimitExceeded)(Exception|Error)?$/;
const CONTENDED = /^Transaction(Conflict|InProgress)(Exception)?$/;
const BAD_CREDENTIALS =
  /^(UnrecognizedClient|InvalidSignature|IncompleteSignature|ExpiredToken|MissingAuthenticationToken)/;

/** Thrown by an attempt that got only a part of what it asked for. */
export class Unprocessed extends Error {
  override readonly name = "ProvisionedThroughputExceeded";
}

type Attempt<T> = (client: DynamoDBClient, options: { abortSignal: AbortSignal }) => Promise<T>;

/** Requests to one table, each with its retries inside one deadline. */
export class Connection {
  readonly table: string;
  readonly #label: string;
  readonly #timeoutMs: number;
  readonly #client: DynamoDBClient;

  constructor({ table, region, endpoint, credentials, timeoutMs }: Settings) {
    this.table = table;
    this.#label = `the table "${table}" ${endpoint ? `at ${new URL(endpoint).host}` : `in ${region}`}`;
    this.#timeoutMs = timeoutMs;
    // The SDK's own retries know nothing of canceled transactions, unprocessed keys or a deadline.
    this.#client = new DynamoDBClient({ region, endpoint, credentials, maxAttempts: 1 });
  }

  /** `attempt` must be safe to repeat. */
  async run<T>(attempt: Attempt<T>): Promise<T> {
    const deadline = new AbortController();
    const abortSignal = deadline.signal;
    const timer = setTimeout(() => deadline.abort(), this.#timeoutMs);
    // The search for credentials heeds no signal.
    const late = new Promise<never>((_, reject) => abortSignal.addEventListener("abort", reject));
    let busy: string | undefined;
    try {
      for (let tries = 1, faults = 0; ; tries++) {
        try {
          return await Promise.race([attempt(this.#client, { abortSignal }), late]);
        } catch (error) {
          if (abortSignal.aborted) throw error;
          busy = busyReasonOf(error);
          if (!busy && (!isFault(error) || ++faults === MAX_FAULTS)) throw error;
        }
        const backoffMs = Math.random() * Math.min(20 * 2 ** tries, MAX_BACKOFF_MS);
        await delay(backoffMs, undefined, { signal: abortSignal });
      }
    } catch (cause) {
      if (cause instanceof GestaltError) throw cause;
      const seconds = `${this.#timeoutMs / 1000} s`;
      const lateness = busy ? `for ${seconds}, ${busy}` : `no answer within ${seconds}`;
      const code = codesOf(cause).some(isValidation) ? "invalid_argument" : "unavailable";
      throw this.failure(code, abortSignal.aborted ? lateness : reasonOf(cause));
    } finally {
      clearTimeout(timer);
    }
  }

  failure(code: GestaltError["code"], reason: string): GestaltError {
    return new GestaltError(code, `cannot use ${this.#label}: ${reason}`);
  }

  close(): void {
    this.#client.destroy();
  }
}

/** The error's name or, for a canceled transaction, what was wrong with each of its items. */
export function codesOf(error: unknown): string[] {
  if (!(error instanceof TransactionCanceledException)) {
    return error instanceof Error ? [error.name] : [];
  }
  const { CancellationReasons: reasons = [] } = error;
  return reasons.flatMap(({ Code }) => (Code && Code !== "None" ? [Code] : []));
}

const isValidation = (code: string) => /^Validation(Exception|Error)$/.test(code);

function busyReasonOf(error: unknown): string | undefined {
  const codes = codesOf(error);
  if (codes.some(isValidation)) return undefined;
  if (codes.some((code) => THROTTLED.test(code))) return "it was throttled; raise its capacity";
  return codes.some((code) => CONTENDED.test(code)) ? "other writes had the same items" : undefined;
}

/** A failure of the network or the server, or a signature that the SDK will date better next time. */
function isFault(error: unknown): boolean {
  if (error instanceof GestaltError) return false;
  if (!(error instanceof DynamoDBServiceException)) {
    return !codesOf(error).includes("CredentialsProviderError");
  }
  return (error.$metadata.httpStatusCode ?? 500) >= 500 || "clockSkewCorrected" in error.$metadata;
}

/** A server's text about a signature quotes the request with its token, so most give only a code. */
function reasonOf(error: unknown): string {
  const names = [...new Set(codesOf(error))].join(", ");
  if (names === "CredentialsProviderError") {
    return "no credentials were found; set accessKeyId and secretAccessKey";
  }
  if (!(error instanceof DynamoDBServiceException)) {
    const code = error instanceof Error && "code" in error ? error.code : undefined;
    return code ? `it cannot be reached (${code})` : "the answer is not DynamoDB's; check endpoint";
  }
  if (BAD_CREDENTIALS.test(names)) return `the credentials were refused (${names})`;
  if (names === "ResourceNotFoundException") return "it does not exist";
  if (names === "AccessDeniedException") return `access is denied: ${error.message}`;
  if (names === "ValidationException") return `the request was refused: ${error.message}`;
  return `the answer was HTTP ${error.$metadata.httpStatusCode} (${names})`;
}
