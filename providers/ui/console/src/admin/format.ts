const short = new Intl.NumberFormat("en", { maximumSignificantDigits: 3, notation: "compact" });

export const amount = (value: number) => short.format(value);
export const percent = (share: number) => `${amount(share * 100)}%`;
export const duration = (ms: number) =>
  ms < 999.5 ? `${amount(ms)} ms` : `${amount(ms / 1000)} s`;

export const counted = (count: number, noun: string) =>
  `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

export const capitalized = (text: string) => text.charAt(0).toUpperCase() + text.slice(1);
