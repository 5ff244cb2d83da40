import { spawnSync } from "node:child_process";
import { Postgres, postgresProgram } from "../test/support/postgres.js";
import type { Figure } from "./figure.js";

/** Measures on a PostgreSQL of its own, or says that there is none to start. */
export async function withPostgres(
  benchmark: string,
  measure: (postgres: Postgres) => Promise<Figure[]>,
): Promise<Figure[]> {
  if (spawnSync(postgresProgram("postgres"), ["--version"]).status !== 0) {
    console.error(
      `${benchmark} was not measured: PostgreSQL is not installed; see .ci/install-services`,
    );
    process.exitCode = 1;
    return [];
  }
  const postgres = new Postgres();
  try {
    return await measure(await postgres.start());
  } finally {
    await postgres.dispose();
  }
}
