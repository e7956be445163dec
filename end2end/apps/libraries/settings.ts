// The apps in this folder show only the settings that each library needs for TPU. They have no
// refresh and no logout, so they are not examples to copy whole.

export interface Settings {
  appUrl: string;
  tpuUrl: string;
  clientId: string;
  clientSecret: string;
  /** Signs or encrypts the app's cookies. */
  cookieSecret: string;
}
