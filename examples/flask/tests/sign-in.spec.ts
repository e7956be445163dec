import { checkSignIn } from "./sign-in-checks";

checkSignIn({
  loginUrl: "/login",
  returnParameter: "next",
  privateUrl: "/me",
  tokenUrl: "/group",
  logOut: (page) => page.getByRole("button", { name: "Sign out" }).click(),
});
