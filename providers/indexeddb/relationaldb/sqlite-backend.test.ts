import { scratchPath } from "../../../test/support/storage.js";
import { testBackend } from "../../../test/support/storage-backend.js";

testBackend(async () => `sqlite://${scratchPath()}`);
