/** What the app's own API stores about a user. It is `Row` in api.py. */
export interface Row {
  id: number;
  name: string;
  note: string;
}
