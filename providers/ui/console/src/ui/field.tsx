import { type ComponentProps, type ReactNode, useId } from "react";
import "./field.css";

interface Labelled {
  label: string;
  hint?: ReactNode;
  /** What is wrong with the value. It takes the hint's place. */
  error?: string;
}

interface ControlProps {
  id: string;
  "aria-describedby": string | undefined;
  "aria-invalid": true | undefined;
}

function Field({
  label,
  hint,
  error,
  control,
}: Labelled & { control(props: ControlProps): ReactNode }) {
  const id = useId();
  const note = error ?? hint;
  return (
    <div className="field">
      <label htmlFor={id}>{label}</label>
      {control({
        id,
        "aria-describedby": note ? `${id}-note` : undefined,
        "aria-invalid": error ? true : undefined,
      })}
      {note && (
        <p id={`${id}-note`} className={`small ${error ? "wrong" : "muted"}`}>
          {note}
        </p>
      )}
    </div>
  );
}

export function TextField({ label, hint, error, ...rest }: Labelled & ComponentProps<"input">) {
  return <Field {...{ label, hint, error }} control={(own) => <input {...own} {...rest} />} />;
}

export function TextArea({ label, hint, error, ...rest }: Labelled & ComponentProps<"textarea">) {
  return (
    <Field
      {...{ label, hint, error }}
      control={(own) => <textarea rows={4} {...own} {...rest} />}
    />
  );
}

export function SelectField({ label, hint, error, ...rest }: Labelled & ComponentProps<"select">) {
  return <Field {...{ label, hint, error }} control={(own) => <select {...own} {...rest} />} />;
}

export function Checkbox({ label, ...rest }: { label: ReactNode } & ComponentProps<"input">) {
  return (
    <label className="check">
      <input type="checkbox" {...rest} />
      <span>{label}</span>
    </label>
  );
}
