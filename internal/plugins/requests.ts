// For services that call a plugin's upstream themselves, with its headers and a caller's credential.

export { type HttpReply, sendRequest } from "./http/send.js";
export { fillUrl, joinUrl } from "./http/url.js";
