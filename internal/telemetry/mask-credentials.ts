import { type Mask, REDACTED } from "../config/redact.js";

const CREDENTIAL = /gst_(?:api|ses)_[\w-]{43}/g;

/** Hides API tokens and sessions by their form. People paste one where its id belongs. */
export const maskCredentials: Mask = (text) => text.replace(CREDENTIAL, REDACTED);
