import { definePlugin, operation } from "gestaltd/sdk";

const reader = (description: string) =>
  operation({ description, readOnly: true, handler: () => ({ read: description }) });

/** More operations than a turn lists, so that the model has to search. */
export default definePlugin({
  operations: {
    ...Object.fromEntries(Array.from({ length: 40 }, (_, at) => [`filler${at}`, reader("Filler")])),
    tide: reader("The tide table"),
  },
});
