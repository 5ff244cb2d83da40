import { useMutation } from "@tanstack/react-query";
import type { ReactNode } from "react";
import { Link, useLocation } from "wouter";
import { Button } from "./button.js";
import { Failure } from "./states.js";

interface PageFormProps {
  submitLabel: string;
  cancelHref: string;
  /** Gives the address to go on to. If it rejects, the form shows why and keeps what was typed. */
  onSubmit(): Promise<string>;
  children: ReactNode;
}

/** A form that is too long for a dialog, where Escape would lose it. */
export function PageForm({ submitLabel, cancelHref, onSubmit, children }: PageFormProps) {
  const [, navigate] = useLocation();
  const submit = useMutation({ mutationFn: onSubmit });
  return (
    <form
      className="stack"
      style={{ maxWidth: "42rem" }}
      onSubmit={(event) => {
        event.preventDefault();
        if (!submit.isPending) submit.mutate(undefined, { onSuccess: (href) => navigate(href) });
      }}
    >
      {children}
      <Failure error={submit.error} />
      <div className="row">
        <Button type="submit" tone="primary" busy={submit.isPending}>
          {submitLabel}
        </Button>
        <Link href={cancelHref} className="button">
          Cancel
        </Link>
      </div>
    </form>
  );
}
