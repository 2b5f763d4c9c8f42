/** What `#network` is on Node: streamed requests, and WebSockets from `ws`. */

export const streamsRequests: boolean = true

/** Node 20 has no WebSocket of its own. */
export async function openSocket(url: string): Promise<WebSocket> {
  const { WebSocket: NodeSocket } = await import('ws')
  const socket = new NodeSocket(url, { maxPayload: 1024 * 1024, handshakeTimeout: 30_000 })
  // Waiting for a dead relay to agree to a close would keep the process alive.
  socket.close = () => socket.terminate()
  return socket as unknown as WebSocket
}
