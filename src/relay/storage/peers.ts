/** Storage that is the caller's own stores or open file systems. */
import { quote, WnfsError } from '../../blocks/errors.ts'
import { peerStorage } from '../../sync/host/peer.ts'
import type { HostStorage } from '../../sync/protocol/storage.ts'
import type { PeerStorage } from '../api.ts'
import { type Backend, checkFileSystemName, type TokenRecord, type TokenTable } from './backend.ts'
import { Notices, tokensTopic } from './notices.ts'

interface Peer {
  storage: HostStorage
  tokens: Map<string, TokenRecord>
}

/** The stores belong to the caller, so this closes none and keeps its tokens in memory. */
export function openPeers({ peers }: PeerStorage): Backend {
  const notices = new Notices()
  const served = peersByName(peers)
  return {
    fileSystem: (name) => find(served, name).storage,
    tokens: (name) => tokenTable(served, notices, name),
    checkHealth: async () => {
      for (const { storage } of served.values()) await storage.heads()
    },
    close: async () => {},
  }
}

function peersByName(peers: PeerStorage['peers']): Map<string, Peer> {
  const served = new Map<string, Peer>()
  for (const [name, store] of Object.entries(peers)) {
    checkFileSystemName(name)
    // A peer hands out any block of its store, so a token for one name would read the other.
    if (Object.values(peers).some((other) => other !== store && other.blockstore === store.blockstore)) {
      throw new WnfsError(
        'INVALID_ARGUMENT',
        `${quote(name)} shares its blockstore with another peer: give each its own`,
      )
    }
    served.set(name, { storage: peerStorage(store), tokens: new Map() })
  }
  return served
}

function find(served: Map<string, Peer>, name: string): Peer {
  const peer = served.get(name)
  if (!peer) throw new WnfsError('NOT_FOUND', `This peer serves no file system named ${quote(name)}`)
  return peer
}

function tokenTable(served: Map<string, Peer>, notices: Notices, name: string): TokenTable {
  return {
    // Asked before the caller is known, so it must not tell which names are served.
    get: async (id) => served.get(name)?.tokens.get(id),
    list: async () => [...find(served, name).tokens.values()],
    add: async (record) => void find(served, name).tokens.set(record.id, record),
    remove: async (id) => {
      const existed = find(served, name).tokens.delete(id)
      notices.notify(tokensTopic(name))
      return existed
    },
    watch: (listener) => notices.watch(tokensTopic(name), listener),
  }
}
