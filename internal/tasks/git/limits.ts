const MIB = 1024 * 1024;

/** For each clone, push or command that moves a repository. */
export const TRANSFER_MINUTES = 15;
/** For a git that only reads or writes the host's own copy. */
export const LOCAL_MINUTES = 2;
/** Of any file that the host's git writes, and so of a repository's pack. */
export const MAX_FILE_BYTES = 2048 * MIB;
/** Of each of the host's git processes. A small pack can unfold into far more. */
export const MAX_MEMORY_BYTES = 2048 * MIB;
export const MAX_BUNDLE_BYTES = 64 * MIB;
export const MAX_DIFF_BYTES = 4 * MIB;
export const MAX_BRANCH_BYTES = 200;
export const MAX_REPOSITORY_CHARACTERS = 2048;
