import { useQuery } from "@tanstack/react-query";
import type { ReactNode } from "react";
import { request } from "../requests";

export function HomePage(): ReactNode {
  const count = useQuery({
    queryKey: ["user-count"],
    queryFn: () => request<number>("/api/user-count"),
  });

  return (
    <>
      <h1>Study notes</h1>
      <p>Anyone can read this page. People with a note: {count.data ?? "…"}</p>
    </>
  );
}
