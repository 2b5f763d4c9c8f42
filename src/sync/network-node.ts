export const streamsRequests: boolean = true

/** Node 20 has no WebSocket of its own. */
export async function openSocket(url: string): Promise<WebSocket> {
  const { WebSocket: NodeSocket } = await import('ws')
  return new NodeSocket(url, { maxPayload: 1024 * 1024, handshakeTimeout: 30_000 }) as unknown as WebSocket
}
