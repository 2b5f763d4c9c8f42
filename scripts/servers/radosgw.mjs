// Ceph's S3 gateway on the smallest cluster that carries it: one monitor and one disk, held in memory.
import { randomUUID } from 'node:crypto'
import { mkdir, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { AwsClient } from 'aws4fetch'
import { environmentFor, libraryFolder, unpackPackages } from './debian.mjs'
import { LOOPBACK, run } from './processes.mjs'

/** @returns {Promise<{ url: string, accessKeyId: string, secretAccessKey: string }>} an empty bucket */
export async function startRadosgw({ folder, cache, ports: [monitorPort, gatewayPort], daemons }) {
  const tree = join(cache, 'ceph-cache')
  await unpackPackages(tree, ['ceph-mon', 'ceph-osd', 'radosgw'])

  const home = join(folder, 'ceph')
  for (const name of ['mon', 'osd', 'rgw']) await mkdir(join(home, name), { recursive: true })
  const cluster = { id: randomUUID(), monitor: `[v2:${LOOPBACK}:${monitorPort}]`, gatewayPort, home }
  const configuration = join(home, 'ceph.conf')
  const lines = Object.entries(settings(cluster, await libraryFolder(tree))).map((pair) => pair.join(' = '))
  await writeFile(configuration, ['[global]', ...lines, ''].join('\n'))
  const options = { cwd: home, env: { ...(await environmentFor(tree)), CEPH_CONF: configuration } }

  await run('monmaptool', ['map', '--create', '--fsid', cluster.id, '--addv', 'a', cluster.monitor], options)
  await run('ceph-mon', ['--id', 'a', '--mkfs', '--monmap', 'map'], options)
  daemons.start('ceph-mon', ['--id', 'a', '-f'], options)

  const disk = randomUUID()
  await daemons.waitFor('The Ceph monitor', () => run('ceph', ['osd', 'new', disk], options))
  await run('ceph-osd', ['--id', '0', '--mkfs', '--osd-uuid', disk], options)
  daemons.start('ceph-osd', ['--id', '0', '-f'], options)

  const keys = { accessKeyId: 'wnfs', secretAccessKey: randomUUID() }
  const account = [`--access-key=${keys.accessKeyId}`, `--secret-key=${keys.secretAccessKey}`]
  await run('radosgw-admin', ['user', 'create', '--uid=wnfs', '--display-name=wnfs', ...account], options)
  daemons.start('radosgw', ['-f'], options)

  const url = `http://${LOOPBACK}:${gatewayPort}/wnfs`
  const client = new AwsClient({ ...keys, service: 's3', region: 'us-east-1', retries: 0 })
  await daemons.waitFor('radosgw', async () => {
    const response = await client.fetch(url, { method: 'PUT' })
    if (!response.ok) throw new Error(`The bucket was not made: ${await response.text()}`)
  })
  return { url, ...keys }
}

function settings({ id, monitor, gatewayPort, home }, libraries) {
  return {
    fsid: id,

    // Loopback only, which is why the daemons may trust each other.
    mon_host: monitor,
    public_addr: LOOPBACK,
    cluster_addr: LOOPBACK,
    rgw_frontends: `beast endpoint=${LOOPBACK}:${gatewayPort} tcp_nodelay=1`,
    ...Object.fromEntries(['client', 'cluster', 'service'].map((who) => [`auth_${who}_required`, 'none'])),
    ms_mon_client_mode: 'crc',
    keyring: '/dev/null',

    // Nothing is written outside the throwaway folder.
    ...Object.fromEntries(['mon', 'osd', 'rgw'].map((daemon) => [`${daemon}_data`, join(home, daemon)])),
    admin_socket: '',
    crash_dir: home,
    run_dir: home,
    log_file: join(home, '$name.log'),
    mon_cluster_log_file: join(home, 'cluster.log'),

    // The packages are not where they expect to be.
    erasure_code_dir: join(libraries, 'ceph/erasure-code'),
    osd_class_dir: join(libraries, 'rados-classes'),
    plugin_dir: join(libraries, 'ceph'),

    // One copy on one disk, and a quick start.
    osd_objectstore: 'memstore',
    osd_crush_chooseleaf_type: 0,
    osd_pool_default_size: 1,
    osd_pool_default_pg_autoscale_mode: 'off',
    osd_pool_default_pg_num: 1,
    osd_pool_default_pgp_num: 1,
    paxos_propose_interval: 0.05,
    rgw_thread_pool_size: 16,
  }
}
