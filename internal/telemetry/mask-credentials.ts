import { type Mask, REDACTED } from "../config/redact.js";

const CREDENTIAL = /gst_(?:(?:api|ses|cod|sbx)_[\w-]{43}|mcp_[\w-]{80}|ref_[\w-]{86})/g;

/** Hides the daemon's own credentials by their form. People paste one where its id belongs. */
export const maskCredentials: Mask = (text) => text.replace(CREDENTIAL, REDACTED);
