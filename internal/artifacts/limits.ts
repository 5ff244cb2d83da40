export const MAX_ARCHIVE_BYTES = 512 * 2 ** 20;
export const MAX_UNPACKED_BYTES = 2 ** 30;
/** Files and folders together. */
export const MAX_ARCHIVE_ENTRIES = 50_000;
export const MAX_PATH_LENGTH = 1024;
