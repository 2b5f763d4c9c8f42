/** Counts for Prometheus. Anyone may read the counts, so no label is ever taken from a request. */

const BUCKET_SECONDS = [0.005, 0.025, 0.1, 0.5, 2.5, 10, 60, Infinity]

const FAMILIES = {
  wnfs_relay_requests_total: [
    'counter',
    'Requests by route and status. Status 499 is a transfer that was cut.',
  ],
  wnfs_relay_request_seconds: ['histogram', 'Time from the start of a request to the end of its answer.'],
  wnfs_relay_received_bytes_total: ['counter', 'Bytes of request bodies.'],
  wnfs_relay_sent_bytes_total: ['counter', 'Bytes of sync answers.'],
  wnfs_relay_failures_total: ['counter', 'Failures of the relay or its storage.'],
  wnfs_relay_live_sockets: ['gauge', 'WebSockets that hear of new heads.'],
} as const

type Family = keyof typeof FAMILIES

export class Metrics {
  readonly #series = new Map<Family, Map<string, number>>()

  constructor() {
    this.add('wnfs_relay_received_bytes_total', 0)
    this.add('wnfs_relay_sent_bytes_total', 0)
    this.add('wnfs_relay_failures_total', 0)
    this.add('wnfs_relay_live_sockets', 0)
  }

  /** `suffix` is what follows the family's name on its line. */
  add(family: Family, amount: number, suffix = ''): void {
    const series = this.#series.get(family) ?? new Map<string, number>()
    this.#series.set(family, series.set(suffix, (series.get(suffix) ?? 0) + amount))
  }

  countRequest(route: string, status: number, seconds: number): void {
    const label = `route="${route.replace(/["\\]/g, '\\$&').replaceAll('\n', '\\n')}"`
    this.add('wnfs_relay_requests_total', 1, `{${label},status="${status}"}`)
    for (const bound of BUCKET_SECONDS) {
      const bucket = `_bucket{${label},le="${bound === Infinity ? '+Inf' : bound}"}`
      this.add('wnfs_relay_request_seconds', seconds <= bound ? 1 : 0, bucket)
    }
    this.add('wnfs_relay_request_seconds', seconds, `_sum{${label}}`)
    this.add('wnfs_relay_request_seconds', 1, `_count{${label}}`)
  }

  render(): string {
    const lines = [...this.#series].flatMap(([family, series]) => [
      `# HELP ${family} ${FAMILIES[family][1]}`,
      `# TYPE ${family} ${FAMILIES[family][0]}`,
      ...Array.from(series, ([suffix, value]) => `${family}${suffix} ${value}`),
    ])
    return `${lines.join('\n')}\n`
  }
}
