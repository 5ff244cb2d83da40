import { hash, randomBytes } from "node:crypto";

export const newSecret = (): string => randomBytes(32).toString("base64url");

/** What is stored in a secret's place. 256 random bits need no salt and no slow hash. */
export const digestOf = (secret: string): string => hash("sha256", secret, "base64url");
