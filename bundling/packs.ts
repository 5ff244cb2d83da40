/**
 * The CommonJS packages that most starts load, by the pack that holds them. Modules that share
 * classes must share a pack.
 */
export const PACKS: Readonly<Record<string, readonly string[]>> = {
  ajv: ["ajv", "ajv/dist/2019.js", "ajv/dist/2020.js", "ajv-formats"],
  commander: ["commander"],
  fastify: ["fastify"],
  grpc: ["@grpc/grpc-js"],
  yaml: ["yaml"],
};

/** Inside dist/. */
export const PACKS_FOLDER = "packs";

/** V8 does not check which build of Node wrote a code cache, so the file's name says it. */
export const codeCacheOf = (file: string): string =>
  `${file}.${process.version}-${process.platform}-${process.arch}.cache`;

export const packOf = (specifier: string): string | undefined =>
  Object.keys(PACKS).find((pack) => PACKS[pack]?.includes(specifier));
