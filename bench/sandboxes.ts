import type { Benchmark } from "./figure.js";

export const sandboxes: Benchmark = async () => [];
