import { GestaltError } from "gestaltd/sdk";

export const invalid = (message: string) => new GestaltError("invalid_argument", message);

export const textOf = (error: unknown) =>
  (error instanceof Error ? error.message : String(error)).trim().slice(0, 500);
