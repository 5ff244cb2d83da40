import { TABLE_FORMAT } from "./dialect.js";

/** Advisory locks are named by two numbers. The first is "GSTL". */
const lock = (which: number) => `pg_advisory_xact_lock(${0x4753544c}, ${which})`;
const CREATION_LOCK = lock(1);
const COMMIT_LOCK = lock(2);

export const CHANNEL = "gestalt_commits";

const COLUMNS = "(space bytea, key bytea, value bytea NOT NULL, PRIMARY KEY (space, key))";

export const tableOf = (name?: string) => (name ? `"${name}".gestalt_entries` : "gestalt.entries");

/** One statement, so one transaction. A schema that was made beforehand needs no right to make one. */
const creation = (schema: string, table: string, statements: string) => `
  DO $creation$ BEGIN
    PERFORM ${CREATION_LOCK};
    IF EXISTS (SELECT FROM pg_tables WHERE schemaname = '${schema}' AND tablename = '${table}') THEN
      RETURN;
    END IF;
    IF NOT EXISTS (SELECT FROM pg_namespace WHERE nspname = '${schema}') THEN
      CREATE SCHEMA "${schema}";
    END IF;
    ${statements}
  END $creation$`;

export const createTable = (name: string) =>
  creation(name, "gestalt_entries", `CREATE TABLE ${tableOf(name)} ${COLUMNS};`);

/**
 * A commit is one call of `gestalt.apply`, so the server has all of it before it takes the lock.
 * Under READ COMMITTED, each statement after the lock sees every earlier commit. NOTIFY would make
 * commits take turns even without the lock. An add, a write of a key that must be absent, is left
 * to the primary key to check.
 */
export const SET_UP = creation(
  "gestalt",
  "state",
  `CREATE TABLE gestalt.state AS SELECT ${TABLE_FORMAT} AS format;
  CREATE TABLE ${tableOf()} ${COLUMNS};
  CREATE FUNCTION gestalt.apply(
    tables regclass[],
    check_tables int[], check_spaces bytea[], check_keys bytea[], check_values bytea[],
    add_tables int[], add_spaces bytea[], add_keys bytea[], add_values bytea[],
    write_tables int[], write_spaces bytea[], write_keys bytea[], write_values bytea[],
    notice text
  ) RETURNS boolean LANGUAGE plpgsql AS $apply$
  DECLARE
    differs boolean;
  BEGIN
    PERFORM ${COMMIT_LOCK};
    FOR t IN 0 .. cardinality(tables) - 1 LOOP
      CONTINUE WHEN t <> ALL (check_tables);
      EXECUTE format(
        'SELECT EXISTS (
           SELECT FROM unnest($2, $3, $4, $5) c (t, space, key, value)
           WHERE t = $1 AND value IS DISTINCT FROM
             (SELECT value FROM %s WHERE space = c.space AND key = c.key))',
        tables[t + 1])
      INTO differs USING t, check_tables, check_spaces, check_keys, check_values;
      IF differs THEN RETURN false; END IF;
    END LOOP;
    BEGIN
      FOR t IN 0 .. cardinality(tables) - 1 LOOP
        CONTINUE WHEN t <> ALL (add_tables);
        EXECUTE format(
          'INSERT INTO %s SELECT space, key, value
           FROM unnest($2, $3, $4, $5) a (t, space, key, value) WHERE t = $1',
          tables[t + 1])
        USING t, add_tables, add_spaces, add_keys, add_values;
      END LOOP;
    EXCEPTION WHEN unique_violation THEN
      RETURN false;
    END;
    FOR t IN 0 .. cardinality(tables) - 1 LOOP
      CONTINUE WHEN t <> ALL (write_tables);
      EXECUTE format(
        'WITH w AS (SELECT * FROM unnest($2, $3, $4, $5) w (t, space, key, value) WHERE t = $1),
         deleted AS (
           DELETE FROM %1$s WHERE ctid = ANY (ARRAY(
             SELECT (SELECT ctid FROM %1$s WHERE space = w.space AND key = w.key)
             FROM w WHERE value IS NULL)))
         INSERT INTO %1$s SELECT space, key, value FROM w WHERE value IS NOT NULL
         ON CONFLICT (space, key) DO UPDATE SET value = excluded.value',
        tables[t + 1])
      USING t, write_tables, write_spaces, write_keys, write_values;
    END LOOP;
    IF notice IS NOT NULL THEN PERFORM pg_notify('${CHANNEL}', notice); END IF;
    RETURN true;
  END $apply$;`,
);
