import { defineAuthenticationProvider } from "gestaltd/sdk";
import { bearerValidator } from "./bearer.js";
import { type Config, checkConfig } from "./config.js";
import { discoverer } from "./issuer.js";
import { browserLogin } from "./login.js";

export const provider = defineAuthenticationProvider({
  displayName: "OpenID Connect",
  description: "Login and bearer JWTs from an OpenID Connect issuer.",
  configure(config: Config) {
    checkConfig(config);
    const { displayName, sessionTtl, audiences = [config.clientId] } = config;
    const discover = discoverer(config);
    return {
      displayName,
      sessionTtl,
      login: browserLogin(config, discover),
      ...(audiences.length > 0 && {
        validateToken: bearerValidator(config, [...audiences], discover),
      }),
      // Neither awaited nor a matter of health: sessions and API tokens work without the issuer.
      start() {
        discover().catch(({ message }: Error) =>
          console.error(`nobody can log in yet: ${message}`),
        );
      },
    };
  },
});
