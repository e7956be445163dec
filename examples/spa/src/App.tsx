import { type ReactNode, useSyncExternalStore } from "react";
import { AdminPage } from "./pages/AdminPage";
import { HomePage } from "./pages/HomePage";
import { NotePage } from "./pages/NotePage";
import { RequireUser } from "./RequireUser";
import { SignInOrOut } from "./SignInOrOut";

export function App(): ReactNode {
  const hash = useSyncExternalStore(subscribeToHash, () => location.hash);
  return (
    <>
      <nav>
        <a href="#/">Home</a>
        <a href="#/my/note">My note</a>
        <a href="#/admin">Admin</a>
        <SignInOrOut />
      </nav>
      <main key={hash}>{pageAt(hash)}</main>
    </>
  );
}

function subscribeToHash(onChange: () => void): () => void {
  addEventListener("hashchange", onChange);
  return () => removeEventListener("hashchange", onChange);
}

function pageAt(hash: string): ReactNode {
  if (hash === "#/my/note") return <RequireUser page={NotePage} />;
  if (hash === "#/admin") return <RequireUser page={AdminPage} />;
  return <HomePage />;
}
