import { IndexedDBBackup } from "../../../gen/gestalt/ext/v1/backup_pb.js";
import { type Implementation, implement } from "../../../rpc/index.js";
import type { Database } from "../database.js";
import { invalid } from "../schema.js";
import { dump } from "./dump.js";
import { partlyRestored, readMark } from "./mark.js";
import { occupiedStore, Restore } from "./restore.js";

const empty = () => ({});

export function backupService(database: () => Database): Implementation {
  const restore = ({ restoreId }: { restoreId: string }) => {
    if (restoreId === "") throw invalid("a restore needs an id");
    return new Restore(database(), restoreId);
  };
  return implement(IndexedDBBackup, {
    dump: ({ stopped }) => dump(database().backend, stopped),
    async getRestoreState() {
      const { reader } = database();
      return { ...(await readMark(reader)), occupiedStore: await occupiedStore(reader) };
    },
    beginRestore: (request) => restore(request).begin().then(empty),
    clearForRestore: async (request) => ({ more: await restore(request).clearSome() }),
    restorePage(request) {
      if (!request.page) throw invalid("the request has no page");
      return restore(request).write(request.page).then(empty);
    },
    sealRestore: (request) => restore(request).seal(request.seal).then(empty),
    finishRestore: (request) => restore(request).finish().then(empty),
  });
}

/** The database, for services that must never show or change one that is partly restored. */
export const onlyWhole = (database: () => Database) => (): Database => {
  const opened = database();
  if (opened.isWhole) return opened;
  throw partlyRestored();
};
