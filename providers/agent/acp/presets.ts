import type { Preset } from "./preset.js";

export const PRESETS: Readonly<Record<string, Preset>> = {};
