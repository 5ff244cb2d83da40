import { S3ServiceException } from "@aws-sdk/client-s3";
import { GestaltError } from "gestaltd/sdk";

/** What a request was about. */
export interface Subject {
  readonly bucket: string;
  readonly key?: string;
}

const BAD_CREDENTIALS =
  /^(InvalidAccessKeyId|SignatureDoesNotMatch|ExpiredToken|InvalidToken|TokenRefreshRequired)$/;
const WRONG_REGION = /^(PermanentRedirect|AuthorizationHeaderMalformed)$/;

export const statusOf = (error: unknown): number | undefined =>
  error instanceof S3ServiceException ? error.$metadata.httpStatusCode : undefined;

export const noSuchBucket = (bucket: string) =>
  new GestaltError("invalid_argument", `there is no bucket "${bucket}"; create it in the store`);

export const unmetCondition = (subject: Subject) =>
  new GestaltError("failed_precondition", `a condition does not hold for ${nameOf(subject)}`);

/** A store's own text may quote the request with its credentials, so only its code is passed on. */
export function failureOf(error: unknown, subject: Subject, store: string): GestaltError {
  if (error instanceof GestaltError) return error;
  const name = word(error instanceof Error && error.name);
  if (name === "AbortError") return new GestaltError("canceled", "the call was canceled");
  if (name === "CredentialsProviderError") {
    const message = "no credentials were found; set accessKeyId and secretAccessKey";
    return new GestaltError("permission_denied", message);
  }
  const status = statusOf(error);
  if (status !== undefined) return refusalOf(status, name, subject, store);
  const code = word(error instanceof Error && "code" in error && error.code);
  if (code || name === "TimeoutError") {
    return new GestaltError("unavailable", `cannot reach ${store}: ${code ?? "it timed out"}`);
  }
  return new GestaltError("unavailable", `${store} did not answer as S3 does; check the endpoint`);
}

function refusalOf(status: number, name = "", subject: Subject, store: string) {
  const { bucket } = subject;
  const what = nameOf(subject);
  const answer = `HTTP ${status} ${name.replace(/^Unknown(Error)?$|^\d+$/, "")}`.trim();
  if (name === "NoSuchBucket") return noSuchBucket(bucket);
  if (BAD_CREDENTIALS.test(name)) {
    return new GestaltError("permission_denied", `${store} refused the credentials (${answer})`);
  }
  if (status === 301 || WRONG_REGION.test(name)) {
    const message = `bucket "${bucket}" is not in the provider's region (${answer})`;
    return new GestaltError("invalid_argument", message);
  }
  switch (status) {
    case 401:
    case 403:
      return new GestaltError("permission_denied", `access to ${what} is denied (${answer})`);
    case 304:
      return new GestaltError("failed_precondition", `${what} has not changed`);
    case 412:
      return unmetCondition(subject);
    case 409:
      return new GestaltError("aborted", `another write to ${what} came between (${answer})`);
    case 416:
      return new GestaltError("out_of_range", `the range starts past the end of ${what}`);
    case 501:
      return new GestaltError("unimplemented", `${store} lacks what was asked of it (${answer})`);
  }
  // An error that arrives in the body of a 200 is the store's own fault too.
  return status >= 400 && status < 500 && status !== 408 && status !== 429
    ? new GestaltError("invalid_argument", `${store} refused a request for ${what} (${answer})`)
    : new GestaltError("unavailable", `${store} could not serve ${what} (${answer})`);
}

const nameOf = ({ bucket, key }: Subject) =>
  `${key === undefined ? "" : `${JSON.stringify(key)} in `}bucket "${bucket}"`;

const word = (value: unknown) =>
  typeof value === "string" && /^\w{1,64}$/.test(value) ? value : undefined;
