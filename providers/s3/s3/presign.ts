import {
  DeleteObjectCommand,
  GetObjectCommand,
  HeadObjectCommand,
  PutObjectCommand,
  type S3Client,
} from "@aws-sdk/client-s3";
import { getSignedUrl } from "@aws-sdk/s3-request-presigner";
import type { S3Backend } from "gestaltd/sdk";

type Request = Parameters<NonNullable<S3Backend["presign"]>>;

export async function presign(client: S3Client, ref: Request[0], options: Request[1]) {
  const { method, contentType, contentDisposition, expiresInSeconds } = options;
  const headers: Record<string, string> = {
    ...options.headers,
    ...(method === "PUT" && contentType && { "content-type": contentType }),
    ...(method === "PUT" && contentDisposition && { "content-disposition": contentDisposition }),
  };
  const object = { Bucket: ref.bucket, Key: ref.key, VersionId: ref.versionId };
  const reading = {
    ...object,
    ResponseContentType: contentType,
    ResponseContentDisposition: contentDisposition,
  };
  // The presigner would leave some headers unsigned, and move others into the query.
  const names = new Set(Object.keys(headers));
  const signing = {
    expiresIn: expiresInSeconds,
    signableHeaders: names,
    unhoistableHeaders: names,
  };
  // A view of the client with a stack of its own, so that no other request gets these headers.
  const signer: S3Client = Object.create(client, {
    middlewareStack: { value: client.middlewareStack.clone() },
  });
  signer.middlewareStack.add(
    (next) => (args) => {
      const { request } = args;
      if (hasHeaders(request)) Object.assign(request.headers, headers);
      return next(args);
    },
    { step: "build", priority: "low" },
  );
  const sign = {
    GET: () => getSignedUrl(signer, new GetObjectCommand(reading), signing),
    HEAD: () => getSignedUrl(signer, new HeadObjectCommand(reading), signing),
    PUT: () => getSignedUrl(signer, new PutObjectCommand(object), signing),
    DELETE: () => getSignedUrl(signer, new DeleteObjectCommand(object), signing),
  }[method];
  return { url: await sign(), headers };
}

const hasHeaders = (request: unknown): request is { headers: object } =>
  typeof request === "object" && request !== null && "headers" in request;
