import { defineAuthenticationProvider } from "gestaltd/sdk";

/** The daemon checks its own API tokens, so turning authentication on is all there is to do. */
export const provider = defineAuthenticationProvider({
  displayName: "API tokens",
  description: "API tokens only, with no browser login.",
  configure: () => ({}),
});
