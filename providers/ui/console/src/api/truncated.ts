import { type InfiniteData, type QueryKey, useQueryClient } from "@tanstack/react-query";
import type { Page } from "gestaltd/client";
import { useCallback, useSyncExternalStore } from "react";

/** Whether the list that `usePaged` reads under this key has more than its pages will ever give. */
export function useTruncated(queryKey: QueryKey): boolean {
  const queries = useQueryClient();
  const subscribe = useCallback(
    (onChange: () => void) => queries.getQueryCache().subscribe(onChange),
    [queries],
  );
  const read = () => {
    const { pages = [] } = queries.getQueryData<InfiniteData<Page<unknown>>>(queryKey) ?? {};
    return pages.some(({ truncated }) => truncated);
  };
  return useSyncExternalStore(subscribe, read, read);
}
