// Today's code and each release behind one type, so that a test can give any role to either.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import * as main from 'wnfs-sdk'
import * as node from 'wnfs-sdk/node'
import * as relay from 'wnfs-sdk/relay'
import * as sync from 'wnfs-sdk/sync'
import * as testing from 'wnfs-sdk/testing'
import { buildRelease } from '../../scripts/build-release.mjs'
import { releases } from '../../scripts/releases.mjs'

export const today = { name: 'today', main, sync, node, relay, testing }

/** Has today's types, of which a release has only a part. Builds share no classes, so pass roots as text. */
export type Build = typeof today

export interface Release extends Build {
  folder: string
  /** The `wnfs` command, as a file for Node to run. */
  command: string
}

async function load(release: { version: string; commit: string }): Promise<Release> {
  const folder: string = buildRelease(release)
  const { exports, bin } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'))
  const entry = (name: string) => import(pathToFileURL(join(folder, exports[name].default)).href)
  return {
    name: release.version,
    folder,
    command: join(folder, bin.wnfs),
    main: await entry('.'),
    sync: await entry('./sync'),
    node: await entry('./node'),
    relay: await entry('./relay'),
    testing: await entry('./testing'),
  }
}

/** Oldest first. */
export const released: Release[] = await Promise.all(releases.map(load))

/** Each release with today's code, both ways round, after their names for the test's title. */
export const pairs = released
  .flatMap((release): Build[][] => [
    [release, today],
    [today, release],
  ])
  .map(([first, second]) => [first.name, second.name, first, second] as const)
