export const MAX_NAME_LENGTH = 100;
/** Two ids and their names must fit one key of the IndexedDB contract. */
export const MAX_ID_BYTES = 400;
export const MAX_PROPERTIES_BYTES = 2048;
export const MAX_MODEL_BYTES = 256 * 1024;

/** In one call. */
export const MAX_CHECKS = 1000;
export const MAX_CHANGES = 5000;
export const MAX_ASSUMED = 1000;

export const DEFAULT_PAGE_ITEMS = 100;
export const MAX_PAGE_ITEMS = 1000;
