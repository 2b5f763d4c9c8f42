/** Loads the packages that only a relay on PostgreSQL and S3 needs. */
import { WnfsError } from '../../blocks/errors.ts'

/** Awaits the import of an optional peer dependency, and says what to install if it is absent. */
export async function optionalPackage<T>(name: string, loading: Promise<T>): Promise<T> {
  try {
    return await loading
  } catch (cause) {
    if (!/MODULE_NOT_FOUND$/.test(String((cause as NodeJS.ErrnoException).code))) throw cause
    throw new WnfsError(
      'NOT_FOUND',
      `A relay on PostgreSQL and S3 needs the package ${name}. Run: npm install pg aws4fetch`,
      { cause },
    )
  }
}
