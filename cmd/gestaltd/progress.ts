import type { Progress } from "../../internal/artifacts/index.js";

const REDRAW_MS = 100;

/** Prints a line for each step. On a terminal, a download also shows how far it is. */
export function terminalProgress(output: NodeJS.WriteStream): Progress & { clear(): void } {
  let drawnAt: number | undefined;
  const clear = () => {
    if (drawnAt !== undefined) output.write("\r\x1b[K");
    drawnAt = undefined;
  };
  return {
    clear,
    step(message) {
      clear();
      output.write(`${message}\n`);
    },
    bytes(received, total) {
      if (!output.isTTY || Date.now() - (drawnAt ?? 0) < REDRAW_MS) return;
      clear();
      const share = total ? ` of ${mebibytes(total)}` : "";
      output.write(`  ${mebibytes(received)}${share} MiB`);
      drawnAt = Date.now();
    },
  };
}

function mebibytes(bytes: number): string {
  return (bytes / 2 ** 20).toFixed(1);
}
