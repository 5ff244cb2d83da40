export { S3 } from "./client.js";
export type { S3Object } from "./object.js";
export { defineS3Provider, type S3Backend } from "./provider.js";
export type { S3ObjectMeta, S3ObjectRef } from "./types.js";
