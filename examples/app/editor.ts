import type { Reader } from 'wnfs-sdk'
import { download, textOf } from './content.ts'
import { type Device, save, type Section } from './devices.ts'
import { button, element, update } from './dom.ts'

/** Text that was typed and not saved, and the saved text that it started from. */
interface Draft {
  text: string
  base: string | undefined
}

/** Edits one file at a time, and never drops what was typed. */
export class Editor {
  readonly view: HTMLElement
  /** Empty while the file is a new one. */
  path = ''
  #section: Section = 'private'
  /** Absent unless the file exists and is text. */
  #saved: string | undefined
  readonly #device: Device
  readonly #drafts = new Map<string, Draft>()
  readonly #title = element('h3')
  readonly #name = element('input', { 'aria-label': 'File name', placeholder: 'name.txt', hidden: true })
  readonly #text = element('textarea', { 'aria-label': 'Content', spellcheck: 'false' })
  readonly #note = element('small', { class: 'note', 'aria-live': 'polite' })
  readonly #buttons: Record<'save' | 'download' | 'delete', HTMLButtonElement>

  constructor(device: Device, attempt: (action: () => Promise<unknown>) => void) {
    const { fs } = device.replica
    this.#device = device
    this.#buttons = {
      save: element('button', { class: 'primary' }, 'Save'),
      download: button('Download', () => attempt(() => download(fs, this.path))),
      delete: button('Delete', () => attempt(() => this.#delete())),
    }
    this.#text.addEventListener('input', () => {
      const { base } = this.#drafts.get(this.path) ?? { base: this.#saved }
      this.#drafts.set(this.path, { text: this.#text.value, base })
      update(this.#note, this.#noteOnDraft())
    })
    const onsubmit = (event: Event): void => {
      event.preventDefault()
      attempt(() => this.#save())
    }
    this.view = element(
      'form',
      { class: 'editor', 'aria-label': 'Editor', tabindex: -1, onsubmit },
      element('div', { class: 'row' }, this.#title, this.#name),
      this.#text,
      element('div', { class: 'row' }, ...Object.values(this.#buttons), this.#note),
    )
  }

  /** Until `follow` has read the file, nothing can be typed into it or saved over it. */
  open(path: string): void {
    if (path === this.path) return
    this.path = path
    this.#text.disabled = this.#buttons.save.disabled = true
  }

  startNew(section: Section): void {
    this.path = ''
    this.#section = section
    this.#show(false, undefined)
    this.#name.focus()
  }

  /** Shows the open file as it is in this version. */
  async follow(now: Reader): Promise<void> {
    const { path } = this
    const exists = path !== '' && (await now.exists(path))
    const saved = exists ? await textOf(now, path) : undefined
    if (path === this.path) this.#show(exists, saved)
  }

  #show(exists: boolean, saved: string | undefined): void {
    const draft = this.#drafts.get(this.path)
    const isEditable = draft !== undefined || !exists || saved !== undefined
    const text = draft?.text ?? saved?.replaceAll('\r\n', '\n') ?? ''
    this.#saved = saved
    // Setting it moves the cursor, even to the same text.
    if (this.#text.value !== text) this.#text.value = text
    this.#text.disabled = this.#buttons.save.disabled = !isEditable
    this.#text.placeholder = isEditable ? '' : 'This file is large or not text. Download it to see it.'
    this.#buttons.download.disabled = this.#buttons.delete.disabled = !exists
    this.#name.hidden = this.path !== ''
    update(this.#title, element('bdi', {}, this.path || `/${this.#section}/`))
    update(this.#note, this.path && !exists ? 'Deleted. Saving makes it anew.' : this.#noteOnDraft())
  }

  #noteOnDraft(): string {
    const draft = this.#drafts.get(this.path)
    if (!draft) return ''
    return draft.base === this.#saved ? 'Not saved' : 'Changed elsewhere. Saving replaces that.'
  }

  async #save(): Promise<void> {
    const from = this.path
    const text = this.#text.value
    const name = this.#name.value.trim()
    const path = from || `/${this.#section}/${name}`
    const content = this.#saved?.includes('\r\n') ? text.replaceAll('\n', '\r\n') : text
    if (!from && !name) throw new Error('Give the file a name')
    if (!from && (await this.#device.replica.fs.exists(path))) throw new Error(`${path} exists already`)
    await save(this.#device, path, content)

    const typedSince = this.#drafts.get(from)?.text ?? text
    this.#drafts.delete(from)
    if (typedSince !== text) this.#drafts.set(path, { text: typedSince, base: content })
    if (!from) this.#name.value = ''
    if (this.path === from) this.path = path
  }

  async #delete(): Promise<void> {
    const { path } = this
    await this.#device.replica.fs.rm(path)
    this.#drafts.delete(path)
    this.view.focus()
  }
}
