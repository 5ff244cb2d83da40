import { serve } from "gestaltd/sdk";
import { provider } from "./provider.js";

await serve(provider);
