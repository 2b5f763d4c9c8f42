import type { Backend } from './backend.ts'
import type { Gate } from './gate.ts'
import type { Metrics } from './metrics.ts'
import type { Settings } from './settings.ts'
import type { Tokens } from './tokens.ts'

/** What requests and WebSockets are served with. */
export interface Services {
  settings: Settings
  backend: Backend
  tokens: Tokens
  gate: Gate
  metrics: Metrics
  /** Logs and counts a failure of the relay's own. */
  report: (error: unknown) => void
}
