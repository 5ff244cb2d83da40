import type { Benchmark } from "./figure.js";

export const mcpCalls: Benchmark = async () => [];
