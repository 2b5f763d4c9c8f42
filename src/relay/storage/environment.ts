/** Reads where PostgreSQL and S3 are from the WNFS_ variables. */
import { WnfsError } from '../../blocks/errors.ts'
import type { ScaleOutStorage } from '../api.ts'

const REQUIRED = ['WNFS_POSTGRES_URL', 'WNFS_S3_URL', 'WNFS_S3_ACCESS_KEY_ID', 'WNFS_S3_SECRET_ACCESS_KEY']
const OPTIONAL = ['WNFS_S3_REGION', 'WNFS_S3_SESSION_TOKEN']

/**
 * The scale-out storage that the variables describe, if any is set. Half a description is an error:
 * a relay that fell back on its own disk would acknowledge writes that the others never see.
 */
export function storageFromEnvironment(env: Record<string, string | undefined>): ScaleOutStorage | undefined {
  const read = (name: string): string => env[name]?.trim() ?? ''
  if (![...REQUIRED, ...OPTIONAL].some(read)) return undefined
  const missing = REQUIRED.filter((name) => !read(name))
  if (missing.length > 0) {
    throw new WnfsError('INVALID_ARGUMENT', `A relay on PostgreSQL and S3 also needs ${missing.join(', ')}`)
  }
  const [postgres, url, accessKeyId, secretAccessKey] = REQUIRED.map(read)
  const [region, sessionToken] = OPTIONAL.map((name) => read(name) || undefined)
  return { postgres, s3: { url, accessKeyId, secretAccessKey, region, sessionToken } }
}
