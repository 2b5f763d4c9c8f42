import { mkdirSync, mkdtempSync, readFileSync, realpathSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'
import { Readable, Writable } from 'node:stream'
import { expect, onTestFinished } from 'vitest'
import type { OutputStream } from '../../src/cli/process.ts'
import { run } from '../../src/cli/run.ts'

export interface Outcome {
  status: number
  stdout: string
  stderr: string
  bytes: Buffer
}

export interface RunOptions {
  input?: string | Uint8Array
  env?: Record<string, string>
  isTerminal?: boolean
  stdout?: OutputStream
  signal?: AbortSignal
  /** Hears all that has been printed so far, on either stream. */
  onOutput?: (text: string) => void
}

/** A command line: a list, or text that is split at spaces. */
export type Line = string | string[]

/** An empty folder in which the command runs inside this process. */
export class Machine {
  readonly folder: string
  env: Record<string, string> = {}

  constructor(folder = realpathSync(mkdtempSync(join(tmpdir(), 'wnfs-test-')))) {
    this.folder = folder
    onTestFinished(() => rmSync(folder, { recursive: true, force: true }))
  }

  static async withStore(files: Record<string, string | Uint8Array> = {}, flags = ''): Promise<Machine> {
    const machine = new Machine()
    await machine.ok(`init ${flags}`)
    await machine.writeAll(files)
    return machine
  }

  async run(line: Line, options: RunOptions = {}): Promise<Outcome> {
    const [out, err]: Buffer[][] = [[], []]
    const collector = (chunks: Buffer[]): OutputStream => {
      const stream = new Writable({
        write(chunk: Buffer, _, done) {
          chunks.push(Buffer.from(chunk))
          options.onOutput?.(Buffer.concat([...out, ...err]).toString())
          done()
        },
      })
      return Object.assign(stream, { isTTY: options.isTerminal })
    }
    const status = await run(typeof line === 'string' ? line.split(' ').filter(Boolean) : line, {
      version: '1.2.3',
      cwd: () => this.folder,
      env: { ...this.env, ...options.env },
      stdin: () => Readable.from([Buffer.from(options.input ?? '')]),
      stdout: options.stdout ?? collector(out),
      stderr: collector(err),
      signal: options.signal ?? new AbortController().signal,
    })
    const bytes = Buffer.concat(out)
    return { status, stdout: bytes.toString(), stderr: Buffer.concat(err).toString(), bytes }
  }

  /** What a command that has to succeed prints. */
  async ok(line: Line, options?: RunOptions): Promise<string> {
    const { status, stdout, stderr } = await this.run(line, options)
    expect(status, `${String(line)}\n${stdout}${stderr}`).toBe(0)
    return stdout
  }

  async json(line: Line, options?: RunOptions) {
    return JSON.parse(await this.ok(withJson(line), options))
  }

  /** The error of a command that has to fail. */
  async error(line: Line, options?: RunOptions) {
    const { status, stdout } = await this.run(withJson(line), options)
    const { error } = JSON.parse(stdout)
    expect(status, stdout).toBe(error?.code === 'USAGE' ? 2 : 1)
    return error
  }

  async writeAll(files: Record<string, string | Uint8Array>): Promise<void> {
    for (const [path, input] of Object.entries(files)) await this.ok(['write', path], { input })
  }

  async head(): Promise<string> {
    return (await this.json('status')).root
  }

  /** Packs HEAD, and gives the file's full path. */
  async pack(name = 'head.car'): Promise<string> {
    await this.ok(`pack -o ${name}`)
    return this.path(name)
  }

  /** Another device with the same file system and key. */
  async copy(): Promise<Machine> {
    const other = new Machine()
    await other.ok(['unpack', await this.pack(), '--key-file', this.path('.wnfs/key')])
    return other
  }

  path(name: string): string {
    return join(this.folder, name)
  }

  read(name: string): Buffer {
    return readFileSync(this.path(name))
  }

  save(name: string, content: string | Uint8Array): string {
    mkdirSync(dirname(this.path(name)), { recursive: true })
    writeFileSync(this.path(name), content)
    return this.path(name)
  }
}

/** Two devices that both changed `todo.txt`, and of which the first removed `old.txt`. */
export async function diverged(section = '/public', flags = ''): Promise<[Machine, Machine]> {
  const laptop = await Machine.withStore(
    { [`${section}/todo.txt`]: 'base\n', [`${section}/old.txt`]: 'old\n' },
    flags,
  )
  const phone = await laptop.copy()
  await laptop.writeAll({ [`${section}/todo.txt`]: 'laptop\n' })
  await laptop.ok(`rm ${section}/old.txt`)
  await phone.writeAll({ [`${section}/todo.txt`]: 'phone\n', [`${section}/new.txt`]: 'new\n' })
  return [laptop, phone]
}

function withJson(line: Line): Line {
  return typeof line === 'string' ? `${line} --json` : [...line, '--json']
}
