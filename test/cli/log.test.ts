// What `log` shows of deletions, merges and saves by rename.
import { describe, expect, test } from 'vitest'
import { Machine } from './machine.ts'
import { syncedPair } from './serving.ts'

describe.each(['/public', '/private'])('in %s', (top) => {
  const [folder, file] = [`${top}/d`, `${top}/d/a`]

  test("a deleted file's log starts with its deletion, and the next entry restores it", async () => {
    const machine = await Machine.withStore({ [file]: 'one\n', [`${folder}/ab`]: 'other\n' })
    await machine.writeAll({ [file]: 'two\n' })
    await machine.ok(`rm ${file} ${folder}/ab`)
    const [{ cid }] = await machine.json(`log ${folder}`)
    await machine.writeAll({ [`${folder}/later`]: 'later\n' })

    const [deletion, last, ...earlier] = await machine.json(`log ${file}`)
    expect(deletion).toMatchObject({
      cid,
      deleted: true,
      parents: [last.cid],
      changes: [{ type: 'removed', path: file }],
    })
    expect(earlier).toHaveLength(1)
    expect(await machine.ok(`log ${file} -n 1 --patch`)).toMatch(/^baf.*deleted\n {2}removed [^]*-two\n$/)
    expect((await machine.ok(`log ${file} --graph`)).match(/^./gm)?.join('')).toBe('●│●│● ')
    await machine.ok(`restore ${file} ${last.cid}`)
    expect(await machine.ok(`cat ${file}`)).toBe('two\n')
    expect(await machine.ok(`log ${file}`)).not.toContain('deleted')
  })

  test('a deleted folder is found, and a file in it also after the folder was made anew', async () => {
    const machine = await Machine.withStore({ [file]: 'one\n' })
    await machine.ok(`rm ${folder}`)
    const [{ cid, changes }] = await machine.json(`log ${folder} --patch`)
    expect(changes).toMatchObject([{ path: file, patch: expect.stringContaining('-one') }, { path: folder }])
    await machine.writeAll({ [`${folder}/b`]: 'b' })
    expect((await machine.json(`log ${file}`))[0]).toMatchObject({ cid, changes: [{ path: file }] })
    expect(await machine.error(`log ${folder}/never`)).toMatchObject({ code: 'NOT_FOUND' })
  })

  test('a path that left with its folder says where it went, unless it was deleted before', async () => {
    const machine = await Machine.withStore({ [file]: 'a', [`${folder}/b`]: 'b' })
    await machine.ok(`rm ${folder}/b`)
    await machine.ok(`mv ${folder} ${top}/e`)
    expect((await machine.json(`log ${file}`))[0].changes).toEqual([
      { type: 'moved', from: file, path: `${top}/e/a` },
    ])
    expect((await machine.json(`log ${folder}/b`))[0].changes).toEqual([
      { type: 'removed', path: `${folder}/b` },
    ])
  })

  test('a deletion is shown where it was made, and not at the merge that brought it', async () => {
    const [laptop, phone] = await syncedPair({ [file]: 'one\n' }, '--deletes apply')
    await phone.ok(`rm ${file}`)
    await laptop.writeAll({ [`${folder}/b`]: 'b' })
    const [deletion] = await phone.json(`log ${file}`)
    for (const machine of [phone, laptop]) await machine.ok('sync')
    expect((await laptop.json(`log ${file}`))[0]).toEqual(deletion)
  })

  test('a forced version counts as the deletion of what it overrides', async () => {
    const [laptop, phone] = await syncedPair({ [`${folder}/b`]: 'b' })
    await phone.writeAll({ [file]: 'one\n' })
    await laptop.writeAll({ [`${folder}/c`]: 'c' })
    await phone.ok('sync')
    await laptop.ok('sync --force')
    expect(await laptop.ok(`log ${file} -p -n 1`)).toMatch(/deleted, merge.*\n {2}removed [^]*-one\n$/)
  })

  test.each([top, folder])(
    'after a merging sync, %s shows what the merge brought and then the next write',
    async (logged) => {
      const [laptop, phone] = await syncedPair({ [file]: 'one\n' })
      await laptop.writeAll({ [`${folder}/laptop`]: 'from laptop\n' })
      await phone.writeAll({ [`${folder}/phone`]: 'from phone\n' })
      for (const machine of [phone, laptop]) await machine.ok('sync')
      const brought = { type: 'added', patch: expect.stringMatching(/^\+from (laptop|phone)$/m) }
      expect((await laptop.json(`log ${logged} --patch`))[0]).toMatchObject({
        merge: true,
        changes: [brought],
      })

      await laptop.ok(`rm ${file}`)
      const [removal, merge] = await laptop.json(`log ${logged} --patch`)
      expect(removal.changes).toEqual([
        { type: 'removed', path: file, patch: expect.stringContaining('-one') },
      ])
      expect(merge).toMatchObject({ merge: true, changes: [brought] })
      const text = await laptop.ok(`log ${logged} --patch`)
      for (const line of ['+from laptop', '+from phone']) expect(text).toContain(line)
      expect(await laptop.ok(`log ${logged} --graph --patch`)).toMatch(
        /^● .*\n│ +removed [^]*^● .*merge$[^]*├─╮[^]*├─╯/m,
      )
      expect((await laptop.json(`log ${file}`))[0]).toMatchObject({ deleted: true, merge: false })
    },
  )

  test('a file keeps its log through saves by rename', async () => {
    const machine = await Machine.withStore({ [file]: '0\n' })
    for (const save of [1, 2, 3]) {
      await machine.writeAll({ [`${file}.tmp`]: `${save}\n` })
      await machine.ok(`mv ${file}.tmp ${file} --force`)
    }
    const edits = (await machine.ok(`log ${file} --patch`)).match(/[+-]\d$/gm)
    expect(edits).toEqual(['-2', '+3', '-1', '+2', '-0', '+1', '+0'])
    expect(await machine.json(`log ${file} --graph`)).toHaveLength(4)
  })
})
