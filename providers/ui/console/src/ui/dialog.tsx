import { type LucideIcon, X } from "lucide-react";
import { type ReactNode, useId, useLayoutEffect, useRef, useState } from "react";
import { Button, IconButton } from "./button.js";
import { Failure } from "./states.js";
import "./dialog.css";

interface DialogProps {
  title: string;
  onClose(): void;
  children: ReactNode;
}

/** Open for as long as it is rendered. */
export function Dialog({ title, onClose, children }: DialogProps) {
  const ref = useRef<HTMLDialogElement>(null);
  const id = useId();
  useLayoutEffect(() => {
    const dialog = ref.current;
    dialog?.showModal();
    dialog?.querySelector<HTMLElement>("input, select, textarea")?.focus();
    // Closing it, unlike removing it, gives the focus back.
    return () => dialog?.close();
  }, []);
  return (
    <dialog
      ref={ref}
      aria-labelledby={id}
      onClose={({ target, currentTarget }) =>
        target === currentTarget && !currentTarget.open && onClose()
      }
    >
      <div className="stack">
        <div className="row apart">
          <h2 id={id}>{title}</h2>
          <IconButton label="Close" icon={X} onClick={onClose} />
        </div>
        {children}
      </div>
    </dialog>
  );
}

interface FormDialogProps extends DialogProps {
  submitLabel: string;
  tone?: "primary" | "danger";
  /** The dialog closes when this resolves. If it rejects, it shows why and keeps what was typed. */
  onSubmit(): Promise<unknown>;
}

export function FormDialog({
  submitLabel,
  tone = "primary",
  onSubmit,
  children,
  ...dialog
}: FormDialogProps) {
  const [{ busy, error }, setState] = useState<{ busy?: boolean; error?: unknown }>({});
  async function submit() {
    setState({ busy: true });
    try {
      await onSubmit();
      dialog.onClose();
    } catch (error) {
      setState({ error });
    }
  }
  return (
    <Dialog {...dialog}>
      <form
        className="stack"
        onSubmit={(event) => {
          event.preventDefault();
          event.stopPropagation();
          if (!busy) void submit();
        }}
      >
        {children}
        <Failure error={error} />
        <footer>
          <Button onClick={dialog.onClose}>Cancel</Button>
          <Button type="submit" tone={tone} busy={busy}>
            {submitLabel}
          </Button>
        </footer>
      </form>
    </Dialog>
  );
}

interface ConfirmProps {
  label: string;
  icon?: LucideIcon;
  question: string;
  /** What will be lost. */
  children: ReactNode;
  onConfirm(): Promise<unknown>;
}

/** A button for what cannot be undone. */
export function ConfirmButton({ label, icon, question, children, onConfirm }: ConfirmProps) {
  const [open, setOpen] = useState(false);
  return (
    <>
      <Button tone="danger" icon={icon} onClick={() => setOpen(true)}>
        {label}
      </Button>
      {open && (
        <FormDialog
          title={question}
          tone="danger"
          submitLabel={label}
          onSubmit={onConfirm}
          onClose={() => setOpen(false)}
        >
          <p>{children}</p>
        </FormDialog>
      )}
    </>
  );
}
