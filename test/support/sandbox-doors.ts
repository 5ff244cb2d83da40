export const FOLDER_SOURCES = { folders: "runtime:test/fixtures/folder-runtime.ts" };
export const FOLDER_RUNTIME = {
  providers: { bubblewrap: null, folders: { source: "./folders", default: true } },
};
