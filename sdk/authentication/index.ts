export { isLoopback } from "../loopback.js";
export {
  type AuthenticatedUser,
  type AuthenticationBackend,
  type BrowserLogin,
  defineAuthenticationProvider,
} from "./provider.js";
