/** What `#network` is in browsers: buffered requests, and their own WebSockets. */

/** Browsers stream a request's body only over HTTP/2, and some not at all. */
export const streamsRequests: boolean = false

export async function openSocket(url: string): Promise<WebSocket> {
  return new WebSocket(url)
}
