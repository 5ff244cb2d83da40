import { type ComponentProps, useId } from "react";
import { TextField } from "../ui/field.js";

interface Props extends Omit<ComponentProps<typeof TextField>, "onChange"> {
  suggestions: readonly string[];
  onChange(value: string): void;
}

/** Takes any text, and offers the likely values. */
export function SuggestingField({ suggestions, onChange, ...field }: Props) {
  const id = useId();
  return (
    <>
      <TextField
        list={id}
        autoComplete="off"
        autoCapitalize="off"
        maxLength={256}
        onChange={({ target }) => onChange(target.value)}
        {...field}
      />
      <datalist id={id}>
        {suggestions.map((value) => (
          <option key={value} value={value} />
        ))}
      </datalist>
    </>
  );
}
