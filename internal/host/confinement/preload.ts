// Loaded into a confined program that is no provider, if it runs on Node, whose clients would
// otherwise ignore the proxy's variables.
import { honourProxyVariables } from "../../../sdk/provider/proxy-variables.js";

// The program may run on a Node too old for this. It then has no network, but may need none.
await honourProxyVariables().catch((error) => console.error(`cannot use the proxy: ${error}`));
