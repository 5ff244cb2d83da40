import type { Benchmark } from "./figure.js";

export const openApiLoad: Benchmark = async () => [];
