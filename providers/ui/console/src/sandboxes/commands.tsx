import { CircleStop, Play } from "lucide-react";
import { type KeyboardEvent, useRef, useState } from "react";
import { Button } from "../ui/button.js";
import { Checkbox } from "../ui/field.js";
import { Log } from "../ui/log.js";
import { useShell } from "./use-shell.js";

const MAX_RECALLED = 100;

export function Commands({ id }: { id: string }) {
  const { log, ending, run, stop } = useShell(id);
  const [background, setBackground] = useState(false);
  // The line being typed comes first, and then earlier commands, latest first.
  const [lines, setLines] = useState([""]);
  const [at, setAt] = useState(0);
  const sent = useRef<string[]>([]);
  const command = lines[at] ?? "";

  function submit() {
    if (stop || !command.trim()) return;
    sent.current = [...new Set([command, ...sent.current])].slice(0, MAX_RECALLED);
    setLines(["", ...sent.current]);
    setAt(0);
    void run(command, background);
  }

  function onKeyDown(event: KeyboardEvent<HTMLTextAreaElement>) {
    const { key, shiftKey, currentTarget: box } = event;
    if (shiftKey || event.nativeEvent.isComposing) return;
    if (key === "Enter") submit();
    else if (key === "ArrowUp" && !command.slice(0, box.selectionStart).includes("\n"))
      setAt(Math.min(at + 1, lines.length - 1));
    else if (key === "ArrowDown" && !command.slice(box.selectionEnd).includes("\n"))
      setAt(Math.max(at - 1, 0));
    else return;
    event.preventDefault();
  }

  return (
    <div className="stack tight">
      <Log label="Output" empty="Each command runs in a new shell, in the working folder.">
        {log}
      </Log>
      <div className="command-line">
        <textarea
          className="mono"
          aria-label="Command"
          placeholder="ls -la"
          rows={Math.min(command.split("\n").length, 8)}
          spellCheck={false}
          autoCapitalize="none"
          autoCorrect="off"
          value={command}
          onChange={({ target }) => setLines(lines.with(at, target.value))}
          onKeyDown={onKeyDown}
        />
        <Button
          tone={stop ? "danger" : "primary"}
          icon={stop ? CircleStop : Play}
          onClick={stop ?? submit}
        >
          {stop ? "Stop" : "Run"}
        </Button>
      </div>
      <div className="row apart small">
        <Checkbox
          label="In the background, as for a server"
          checked={background}
          onChange={({ target }) => setBackground(target.checked)}
        />
        <span className="muted">
          {stop ? "Leaving this sandbox's page stops the command." : "↑ brings back a command."}
        </span>
      </div>
      <span className="unseen" role="status">
        {stop ? "Running" : ending}
      </span>
    </div>
  );
}
