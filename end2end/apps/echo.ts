// An app that knows nothing of TPU. It streams, takes uploads and WebSockets, and shows what it got.
import { createHash } from "node:crypto";
import { createServer, type IncomingMessage, type Server, type ServerResponse } from "node:http";

export interface Echo {
  method: string;
  url: string;
  headers: Record<string, string>;
  bytes: number;
}

const WEBSOCKET_GUID = "258EAFA5-E914-47DA-95CA-C5AB0DC85B11";

export function echoApp(): Server {
  return createServer(answer).on("upgrade", (request, socket) => {
    const key = createHash("sha1").update(request.headers["sec-websocket-key"] + WEBSOCKET_GUID);
    const headers = `Upgrade: ${request.headers.upgrade}\r\nConnection: Upgrade`;
    socket.write(
      `HTTP/1.1 101 OK\r\n${headers}\r\nSec-WebSocket-Accept: ${key.digest("base64")}\r\n\r\n`,
    );
    const user = Buffer.from(String(request.headers["x-auth-request-user"]));
    socket.on("error", () => {}).write(Buffer.concat([Buffer.from([0x81, user.length]), user]));
  });
}

async function answer(request: IncomingMessage, response: ServerResponse): Promise<void> {
  const { method, url = "", headers } = request;
  if (url === "/events") {
    // It never ends, so a proxy that waits for the end shows nothing.
    response.writeHead(200, { "content-type": "text/event-stream" }).write("data: first\n\n");
  } else if (url === "/first-chunk") {
    request.once("data", (chunk) => response.end(chunk));
  } else if (url.startsWith("/status/")) {
    response.writeHead(Number(url.split("/")[2])).end("the app's own words");
  } else if (url.startsWith("/page")) {
    const own = url === "/page-with-policy" ? { "cache-control": "max-age=60" } : {};
    const longAgo = new Date(0).toUTCString();
    response.writeHead(200, { "content-type": "text/html", "last-modified": longAgo, ...own });
    response.end(`<link rel=icon href="data:,"><meta name=referrer content=no-referrer><h1>Marks</h1>
      <h2>${url}.</h2>
      <form method=post action=/auth/logout><button>Leave</button></form>`);
  } else {
    let bytes = 0;
    for await (const chunk of request) bytes += chunk.length;
    response.end(JSON.stringify({ method, url, headers, bytes }));
  }
}
