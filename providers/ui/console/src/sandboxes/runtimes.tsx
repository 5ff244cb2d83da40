import { useQuery } from "@tanstack/react-query";
import { client } from "../api/client.js";
import { Failure, Notice } from "../ui/states.js";

export const useRuntimes = () =>
  useQuery({
    queryKey: ["sandbox-runtimes"],
    queryFn: async ({ signal }) => (await client.sandboxes.runtimes({ signal })).items,
  });

/** Says why no sandbox can be made. Shows nothing while a runtime works. */
export function RuntimeNotice() {
  const { data: runtimes, error, refetch } = useRuntimes();
  if (!runtimes) return <Failure error={error} retry={refetch} />;
  if (runtimes.some(({ status }) => status === "ready")) return null;
  return (
    <Notice tone="warn">
      <div className="stack tight">
        <strong>No sandbox can be started.</strong>
        {runtimes.map(({ name, reason }) => (
          <p key={name}>
            The runtime {name} does not work: {reason ?? "it gives no reason"}
          </p>
        ))}
        <p>
          An operator can mend that, or add another runtime under <code>runtime.providers</code> in
          the daemon's config.
        </p>
      </div>
    </Notice>
  );
}
