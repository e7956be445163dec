import { type ComponentType, type ReactNode, useState } from "react";
import { LoadingOrFailure, SignInPrompt } from "./messages";
import { useUser } from "./user";

/** What a page for signed-in users gets. It must give `userId` to each of its requests. */
export interface PageProps {
  userId: number;
}

interface Props {
  page: ComponentType<PageProps>;
}

/** Shows a page only while somebody is signed in. */
export function RequireUser({ page }: Props): ReactNode {
  const user = useUser();
  if (user.data === undefined) return <LoadingOrFailure error={user.error} />;
  if (user.data === null) return <SignInPrompt />;
  return <PageOfUser page={page} userId={user.data.user_id} />;
}

function PageOfUser({ page: Page, userId }: Props & PageProps): ReactNode {
  const [firstUserId] = useState(userId);
  const hasUserChanged = userId !== firstUserId;

  // A new `key` makes React build the page anew, so nothing that one user typed stays for the next.
  return (
    <>
      {hasUserChanged && (
        <p role="alert">Another user has signed in, so unsaved changes were discarded.</p>
      )}
      <Page key={userId} userId={userId} />
    </>
  );
}
