import { existsSync, readdirSync, statSync } from 'node:fs'
import { expect, test, vi } from 'vitest'
import { diverged, Machine } from './machine.ts'
import { ADMIN, PATIENCE, relay, started } from './serving.ts'

test('two devices converge through a relay, and each remembers the URL and its token', async () => {
  const { url } = await relay()
  const laptop = await Machine.withStore({ '/private/a': 'a' })
  await laptop.ok(`sync ${url}/`, { env: ADMIN })
  const phone = new Machine()
  const env = { WNFS_TOKEN: await phone.ok(`token ${url}`, { env: ADMIN }) }
  await phone.ok(`clone ${url} --key-file ${laptop.path('.wnfs/key')}`, { env })
  const [file] = readdirSync(phone.path('.wnfs/remotes'))
  expect(statSync(phone.path(`.wnfs/remotes/${file}`)).mode & 0o777).toBe(0o600)

  await laptop.writeAll({ '/public/b': 'b' })
  await phone.writeAll({ '/private/c': 'c' })
  expect(await phone.json('status')).toMatchObject({ unsent: true, remotes: [{ name: url }] })
  expect(await phone.ok('status --json')).not.toContain(env.WNFS_TOKEN.trim())
  await laptop.ok('sync')
  expect((await phone.json(`compare HEAD ${url}`)).order).toBe('DivergedAt')
  await phone.ok('sync')
  await laptop.ok('gc')
  await laptop.ok('sync')

  expect(await laptop.head()).toBe(await phone.head())
  expect(await laptop.json('find /*/*')).toEqual(['/private/a', '/private/c', '/public/b'])
  expect(await phone.json('sync')).toMatchObject({ requests: 1, blocksSent: 0, blocksReceived: 0 })
  expect(await phone.json('status')).toMatchObject({ unsent: false })
  expect(await new Machine().ok(`cat /public/b --root ${url}`, { env })).toBe('b')
})

test('a relay makes an admin token if it is given none, and stops cleanly', async () => {
  const machine = new Machine()
  const { match, stop } = await started(machine, 'serve --port 0 --json', /^\{.*\}/)
  const { url, adminToken } = JSON.parse(match)
  expect(await machine.json(`token list ${url}/notes`, { env: { WNFS_TOKEN: adminToken } })).toEqual([])
  expect((await stop()).status).toBe(0)
  expect(readdirSync(machine.folder)).toEqual(['.wnfs-relay'])
})

test('tokens allow what they say until they are revoked', async () => {
  const { url, stop } = await relay()
  const machine = await Machine.withStore()
  await machine.ok(`sync ${url}`, { env: ADMIN })
  const { id, token } = await machine.json(`token issue ${url} --access read --label guest`, { env: ADMIN })
  expect(await machine.ok(`token list ${url}`, { env: ADMIN })).toMatch(
    new RegExp(`^${id}  read .* guest\n$`),
  )

  const guest = new Machine()
  await guest.ok(`clone ${url}`, { env: { WNFS_TOKEN: token } })
  await guest.writeAll({ '/public/a': 'a' })
  expect(await guest.error('sync')).toMatchObject({ code: 'FORBIDDEN' })
  expect(await guest.error(`token ${url}`)).toMatchObject({ code: 'UNAUTHORIZED' })
  await machine.ok(['token', 'revoke', url, id], { env: ADMIN })
  expect(await guest.error('sync')).toMatchObject({ code: 'UNAUTHORIZED' })
  expect(JSON.stringify(await stop())).not.toContain(ADMIN.WNFS_TOKEN)
})

test('a clone or sync that fails leaves neither a store nor a remote behind', async () => {
  const { url } = await relay()
  const machine = new Machine()
  expect(await machine.error(`clone ${url}`)).toMatchObject({ code: 'UNAUTHORIZED' })
  expect(await machine.error(`clone ${url}`, { env: ADMIN })).toMatchObject({ code: 'NOT_FOUND' })
  const withSecret = await machine.error(`clone ${url.replace('//', '//me:hunter2@')}`)
  expect([withSecret.code, JSON.stringify(withSecret).includes('hunter2')]).toEqual(['USAGE', false])
  expect(existsSync(machine.path('.wnfs'))).toBe(false)

  await machine.ok('init')
  expect(await machine.error(`sync ${url}`)).toMatchObject({ code: 'UNAUTHORIZED' })
  expect(await machine.error('sync')).toMatchObject({ code: 'NOT_FOUND' })
})

test('sync carries on when one of two remotes is down, and says that it failed', async () => {
  const [first, second] = [await relay(), await relay()]
  const machine = await Machine.withStore()
  for (const { url } of [first, second]) await machine.ok(`sync ${url}`, { env: ADMIN })
  await second.stop()
  await machine.writeAll({ '/public/a': 'a' })

  const { status, stdout } = await machine.run('sync --json', { env: { WNFS_TOKEN: 'meant-for-neither' } })
  expect(status).toBe(1)
  expect(JSON.parse(stdout).failed).toMatchObject([{ remote: second.url, error: { code: 'UNREACHABLE' } }])
  expect(await machine.ok(`compare HEAD ${first.url}`)).toMatch(/^InSync/)
  await machine.ok(`forget ${second.url}`)
  await machine.ok('sync')
})

test.each(['/public', '/private'])('sync --force keeps the local %s, and log shows it', async (top) => {
  const { url } = await relay()
  const [laptop, phone] = await diverged(top)
  await phone.ok(`sync ${url}`, { env: ADMIN })
  await laptop.ok(`sync ${url} --force`, { env: ADMIN })
  await phone.ok('sync')
  expect([await phone.ok(`ls ${top}`), await phone.ok(`cat ${top}/todo.txt`)]).toEqual([
    'todo.txt\n',
    'laptop\n',
  ])
  expect(await phone.ok(`log ${top} -n 1`)).toMatch(/^baf.*forced\n/)
})

test('a file system that was created apart is merged only on request', async () => {
  const { url } = await relay()
  await (await Machine.withStore({ '/public/a': 'a' })).ok(`sync ${url}`, { env: ADMIN })
  const machine = await Machine.withStore()
  const error = await machine.error(`sync ${url}`, { env: ADMIN })
  expect(error).toMatchObject({ code: 'UNRELATED', hint: expect.stringContaining('--allow-unrelated') })
  await machine.ok(`sync ${url} --allow-unrelated`, { env: ADMIN })
  expect(await machine.ok('cat /public/a')).toBe('a')
})

test('sync --watch carries what other commands write to a served peer, and back', async () => {
  const laptop = await Machine.withStore()
  const { url } = await relay(laptop, '--peer notes')
  const phone = new Machine()
  await phone.ok(`clone ${url}`, { env: ADMIN })
  const { stop } = await started(phone, 'sync --watch --json', /Watching/)

  await phone.writeAll({ '/public/from-phone': 'phone' })
  await vi.waitFor(async () => expect(await laptop.ok('cat /public/from-phone')).toBe('phone'), PATIENCE)
  await laptop.writeAll({ '/public/from-laptop': 'laptop' })
  await vi.waitFor(async () => expect(await phone.ok('cat /public/from-laptop')).toBe('laptop'), PATIENCE)
  const { status, stdout } = await stop()
  expect(status).toBe(0)
  expect(JSON.parse(stdout.split('\n')[0]).blocksSent).toBeGreaterThan(0)
})

test('a clone can leave contents at the remote, and still reads, verifies and packs', async () => {
  const { url } = await relay()
  const laptop = await Machine.withStore({ '/public/a': 'a'.repeat(300_000), '/public/b': 'b' })
  await laptop.ok(`sync ${url}`, { env: ADMIN })
  const phone = new Machine()
  const { bytesReceived } = await phone.json(`clone ${url} --content remote`, { env: ADMIN })
  expect(bytesReceived).toBeLessThan(100_000)
  await phone.ok('verify')
  await phone.ok('gc')
  expect(await phone.ok('cat /public/b')).toBe('b')
  expect((await phone.run('pack -o -')).bytes.equals((await laptop.run('pack -o -')).bytes)).toBe(true)
  expect((await phone.run(`forget ${url}`)).stderr).toContain('cannot be read')
})

test('configure --compact asks the remotes first, and says what is given up', async () => {
  const { url, stop } = await relay()
  const machine = await Machine.withStore()
  await machine.ok(`sync ${url}`, { env: ADMIN })
  await stop()
  expect(await machine.error('configure --compact')).toMatchObject({ code: 'UNREACHABLE' })
  expect((await machine.json('configure')).settings.compact).toBe(false)
  const { stdout, stderr } = await machine.run('configure --compact --force')
  expect([stdout, stderr]).toEqual([
    expect.stringContaining('compact  on'),
    expect.stringContaining('rs-wnfs'),
  ])
})

test('an on-demand clone works offline, also after gc, and verifies', async () => {
  const { url, stop } = await relay()
  const laptop = await Machine.withStore(
    { '/private/d/a': 'a'.repeat(9000), '/private/b': 'b'.repeat(9000), '/public/c': 'old' },
    '--compact',
  )
  await laptop.writeAll({ '/public/c': 'new' })
  await laptop.ok(`sync ${url}`, { env: ADMIN })
  const phone = new Machine()
  await phone.ok(`clone ${url} --content on-demand --key-file ${laptop.path('.wnfs/key')}`, { env: ADMIN })
  expect(await phone.ok('cat /private/b')).toBe('b'.repeat(9000))
  await stop()
  await phone.ok('mv /private/d /private/e')
  for (const command of ['gc', 'verify']) await phone.ok(command)
  expect(await phone.json('find /private/**')).toEqual(expect.arrayContaining(['/private/b', '/private/e/a']))
  expect(await phone.ok('cat /private/b')).toBe('b'.repeat(9000))
  expect(await phone.error('cat /private/e/a')).toMatchObject({ code: 'UNREACHABLE', path: '/private/e/a' })
})

test('an on-demand store takes a key later, fills a second remote, and becomes a full one', async () => {
  const { url } = await relay()
  const laptop = await Machine.withStore({ '/private/a': 'a'.repeat(9000) }, '--compact')
  await laptop.ok(`sync ${url}`, { env: ADMIN })
  const [phone, tablet] = [new Machine(), new Machine()]
  for (const machine of [phone, tablet]) await machine.ok(`clone ${url} --content on-demand`, { env: ADMIN })
  await phone.ok(`key import ${laptop.path('.wnfs/key')}`)
  await phone.ok(`sync ${url}2`, { env: ADMIN })
  expect(await phone.json('status')).toMatchObject({
    content: 'on-demand',
    remotes: [{ name: url }, { name: `${url}2` }],
  })
  await tablet.ok('sync --content local')
  expect(await tablet.json('status')).toMatchObject({ content: 'local' })
  await tablet.ok('verify')
})
