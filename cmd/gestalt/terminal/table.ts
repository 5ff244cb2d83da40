import { oneLine } from "./sanitize.js";
import type { Output } from "./terminal.js";

type Cell = string | number | undefined;

/** Each heading, with the way to read its cell from a row. */
export type Columns<Row> = Record<string, (row: Row) => Cell>;

/** A cell wider than this pushes its own row out of line, and leaves the others alone. */
const MAX_PADDING = 60;

export function printTable<Row>(output: Output, rows: readonly Row[], columns: Columns<Row>): void {
  const readers = Object.values(columns);
  const cells = rows.map((row) => readers.map((read) => read(row)));
  const [heading = "", ...lines] = align([Object.keys(columns), ...cells]);
  output.line(heading, "bold");
  if (lines.length > 0) output.line(lines.join("\n"));
}

/** One record, a field on each line. Absent fields are left out. */
export function printFields(output: Output, fields: Record<string, Cell>): void {
  const present = Object.entries(fields).filter(([, value]) => value !== undefined);
  output.line(align(present).join("\n"));
}

function align(rows: Cell[][]): string[] {
  const texts = rows.map((row) => row.map((cell) => oneLine(String(cell ?? "")) || "-"));
  const widths: number[] = [];
  for (const row of texts) {
    for (const [column, text] of row.entries()) {
      widths[column] = Math.max(widths[column] ?? 0, Math.min(text.length, MAX_PADDING));
    }
  }
  return texts.map((row) =>
    row
      .map((text, column) => text.padEnd(widths[column] ?? 0))
      .join("  ")
      .trimEnd(),
  );
}

/** An RFC 3339 time as the local date and time, to the second. */
export function localTime(time: string | undefined): string | undefined {
  const date = new Date(time ?? "");
  if (Number.isNaN(date.getTime())) return time;
  const shifted = new Date(date.getTime() - date.getTimezoneOffset() * 60_000);
  return shifted.toISOString().slice(0, 19).replace("T", " ");
}
