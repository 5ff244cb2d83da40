import {
  MutationCache,
  QueryCache,
  QueryClient,
  type QueryKey,
  useInfiniteQuery,
  useMutation,
  useQueryClient,
} from "@tanstack/react-query";
import type { Page } from "gestaltd/client";
import { hasCode } from "./client.js";

export const ME_KEY = ["me"];

export function createQueryClient(): QueryClient {
  // A login that has ended, or a daemon that is away, shows in whichever call comes next.
  const onError = (error: unknown) => {
    const isSign = hasCode(error, "unauthenticated", "unavailable");
    if (isSign && queries.getQueryState(ME_KEY)?.status === "success")
      void queries.invalidateQueries({ queryKey: ME_KEY }, { cancelRefetch: false });
  };
  const queries: QueryClient = new QueryClient({
    queryCache: new QueryCache({ onError }),
    mutationCache: new MutationCache({ onError }),
    defaultOptions: {
      // The daemon is often on this machine, where the browser's idea of being offline means nothing.
      queries: {
        networkMode: "always",
        retry: (failures, error) => failures < 2 && hasCode(error, "unavailable"),
      },
      mutations: { networkMode: "always" },
    },
  });
  return queries;
}

/** A list that the API gives in pages. Show it with `Listing`. */
export function usePaged<Item>(
  queryKey: QueryKey,
  read: (cursor: string | undefined, signal: AbortSignal) => Promise<Page<Item>>,
  options: { refetchInterval?: number; enabled?: boolean } = {},
) {
  return useInfiniteQuery({
    queryKey,
    queryFn: ({ pageParam, signal }) => read(pageParam || undefined, signal),
    initialPageParam: "",
    getNextPageParam: (page) => page.cursor,
    select: ({ pages }) => pages.flatMap((page) => page.items),
    ...options,
  });
}

export type Paged<Item> = ReturnType<typeof usePaged<Item>>;

/** A write. It stays pending until the queries whose keys start with `changes` are read again. */
export function useAction<Input = void, Result = unknown>(
  write: (input: Input) => Promise<Result>,
  changes?: QueryKey,
) {
  const queries = useQueryClient();
  return useMutation({
    mutationFn: (input: Input) => write(input),
    onSettled: () => changes && queries.invalidateQueries({ queryKey: changes }),
  });
}
