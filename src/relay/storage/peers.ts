/** Storage that is the caller's own stores or open file systems. */
import { quote, WnfsError } from '../../blocks/errors.ts'
import { peerStorage } from '../../sync/host/peer.ts'
import type { HostStorage } from '../../sync/protocol/storage.ts'
import type { PeerStorage } from '../api.ts'
import { type Backend, checkFileSystemName, type TokenRecord, type TokenTable } from './backend.ts'
import { Notices, tokensTopic } from './notices.ts'

/** Serves stores that belong to the caller, so it closes none and keeps its tokens in memory. */
export function openPeers({ peers }: PeerStorage): Backend {
  const notices = new Notices()
  const served = new Map<string, { storage: HostStorage; tokens: Map<string, TokenRecord> }>()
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

  function find(name: string): { storage: HostStorage; tokens: Map<string, TokenRecord> } {
    const peer = served.get(name)
    if (!peer) throw new WnfsError('NOT_FOUND', `This peer serves no file system named ${quote(name)}`)
    return peer
  }

  function tokens(name: string): TokenTable {
    return {
      // Asked before the caller is known, so it must not tell which names are served.
      get: async (id) => served.get(name)?.tokens.get(id),
      list: async () => [...find(name).tokens.values()],
      add: async (record) => void find(name).tokens.set(record.id, record),
      remove: async (id) => {
        const existed = find(name).tokens.delete(id)
        notices.notify(tokensTopic(name))
        return existed
      },
      watch: (listener) => notices.watch(tokensTopic(name), listener),
    }
  }

  return {
    fileSystem: (name) => find(name).storage,
    tokens,
    checkHealth: async () => {
      for (const { storage } of served.values()) await storage.heads()
    },
    close: async () => {},
  }
}
