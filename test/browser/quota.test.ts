// In a browser of its own, because Chromium heeds a lower quota only for an origin that it has not seen yet.
import { expect, test } from 'vitest'
import { useSite } from './site.ts'

const site = useSite()

test('a full quota is STORE_FULL, leaves the last version whole, and passes once there is room', async () => {
  const page = await site.tab()
  const devtools = await page.context().newCDPSession(page)
  const { origin } = new URL(page.url())
  await devtools.send('Storage.overrideQuotaForOrigin', { origin, quotaSize: 2_000_000 })
  const full = await page.evaluate(async () => {
    const store = await sdk.openStore('quota')
    const fs = (kept.fs = await sdk.FileSystem.create(store))
    await fs.write('/private/small', 'kept')
    const before = fs.root
    return {
      // The second is large enough to be stored in parts before its commit.
      failures: [
        await sdk.failure(() => fs.write('/private/large', sdk.noise(3_000_000))),
        await sdk.failure(() => fs.write('/public/large', sdk.noise(10_000_000))),
      ],
      isUnmoved: before.equals(await store.head.get()),
      isWhole: (await sdk.verify(store.blockstore, fs.root)).ok,
      text: await fs.readText('/private/small'),
    }
  })
  const refusal = 'STORE_FULL: The store has no space left, so the change was not made'
  expect(full).toEqual({
    failures: [expect.stringContaining(refusal), expect.stringContaining(refusal)],
    isUnmoved: true,
    isWhole: true,
    text: 'kept',
  })

  await devtools.send('Storage.overrideQuotaForOrigin', { origin })
  const later = await page.evaluate(async () => {
    await kept.fs.write('/private/large', sdk.noise(3_000_000))
    return [
      (await kept.fs.stat('/private/large')).size,
      (await sdk.verify(kept.fs.blockstore, kept.fs.root)).ok,
    ]
  })
  expect(later).toEqual([3_000_000, true])
})
