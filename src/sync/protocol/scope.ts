/** How much of a file system a replica keeps, and how the protocol says so. */

/**
 * `local` is everything. `remote` leaves out public contents. `on-demand` also leaves out the public past and all
 * ciphertexts, of which the replica then fetches those that its keys lead to.
 */
export type Scope = 'local' | 'remote' | 'on-demand'

/** The fullest first. */
export const SCOPES: readonly Scope[] = ['local', 'remote', 'on-demand']

export function isNarrower(scope: Scope, than: Scope): boolean {
  return SCOPES.indexOf(scope) > SCOPES.indexOf(than)
}

/** A host of release 0.1.0 knows only `lazy`, and so sends more than was asked for. */
export interface ScopeFields {
  lazy: boolean
  onDemand?: boolean
}

export function scopeFields(scope: Scope): ScopeFields {
  return { lazy: scope !== 'local', onDemand: scope === 'on-demand' || undefined }
}

export function scopeOf({ lazy, onDemand }: ScopeFields): Scope {
  return onDemand ? 'on-demand' : lazy ? 'remote' : 'local'
}
