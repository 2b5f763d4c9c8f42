/** All that the command takes from the process that it runs in, so that tests can stand in for it. */
import type { Readable, Writable } from 'node:stream'

export type OutputStream = Writable & { isTTY?: boolean; columns?: number }

export interface Process {
  version: string
  /** Functions, because asking for either can fail or take time, and many commands never do. */
  cwd(): string
  stdin(): Readable & { isTTY?: boolean }
  env: Record<string, string | undefined>
  stdout: OutputStream
  stderr: OutputStream
  /** Aborted when the user interrupts. */
  signal: AbortSignal
}
