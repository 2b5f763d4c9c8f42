// Starts throwaway PostgreSQL and S3 servers on free loopback ports, for the relay's scale-out back end.
// Run alone, it prints the variables that `wnfs serve` reads and keeps the servers up until Ctrl-C.
// Programs that are not installed are downloaded from Debian into WNFS_SERVERS_CACHE (default: the temporary folder).
import { chmod, mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { startPostgres } from './servers/postgres.mjs'
import { Daemons, freePorts } from './servers/processes.mjs'
import { startRadosgw } from './servers/radosgw.mjs'

/** @returns {Promise<{ storage: { postgres: string, s3: object }, stop: () => Promise<void> }>} */
export async function startServers() {
  const folder = await mkdtemp(join(tmpdir(), 'wnfs-servers-'))
  // Under root PostgreSQL runs as another user, who has to reach its own folder in here.
  await chmod(folder, 0o711)
  const daemons = new Daemons(folder)
  const stop = async () => {
    await daemons.stop()
    await rm(folder, { recursive: true, force: true })
  }
  try {
    const [port, ...ports] = await freePorts(3)
    const place = { folder, cache: process.env.WNFS_SERVERS_CACHE ?? tmpdir(), daemons }
    const postgres = await startPostgres({ ...place, port })
    const s3 = await startRadosgw({ ...place, ports })
    return { storage: { postgres, s3 }, stop }
  } catch (error) {
    await stop()
    throw error
  }
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  const interrupted = new Promise((resolve) => process.on('SIGINT', resolve).on('SIGTERM', resolve))
  const { storage, stop } = await startServers()
  console.log(`export WNFS_POSTGRES_URL=${storage.postgres}
export WNFS_S3_URL=${storage.s3.url}
export WNFS_S3_ACCESS_KEY_ID=${storage.s3.accessKeyId}
export WNFS_S3_SECRET_ACCESS_KEY=${storage.s3.secretAccessKey}`)
  await interrupted
  await stop()
}
