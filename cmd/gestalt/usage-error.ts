/** The command line is wrong, so nothing was changed. The exit code is 2. */
export class UsageError extends Error {}
