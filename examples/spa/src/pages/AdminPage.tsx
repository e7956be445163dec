import { useQuery } from "@tanstack/react-query";
import type { ReactNode } from "react";
import { LoadingOrFailure } from "../messages";
import type { PageProps } from "../RequireUser";
import { request } from "../requests";
import type { Row } from "../row";

export function AdminPage({ userId }: PageProps): ReactNode {
  const rows = useQuery({
    queryKey: ["all-rows", userId],
    queryFn: () => request<Row[]>("/api/users", { userId }),
  });
  if (!rows.data) return <LoadingOrFailure error={rows.error} />;

  return (
    <>
      <h1>All notes</h1>
      <ul>
        {rows.data.map((row) => (
          <li key={row.id}>
            {row.name}: {row.note}
          </li>
        ))}
      </ul>
    </>
  );
}
