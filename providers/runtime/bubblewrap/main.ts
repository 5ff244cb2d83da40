import { serve } from "gestaltd/sdk";
import { closeInheritedFiles } from "./processes.js";
import { provider } from "./provider.js";

closeInheritedFiles();
await serve(provider);
