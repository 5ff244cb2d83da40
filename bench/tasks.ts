import type { Benchmark } from "./figure.js";

export const tasks: Benchmark = async () => [];
