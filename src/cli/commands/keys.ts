/** The usage and help of the commands for keys and shares. */
import { type CommandSpec, type OptionSpec, ROOT } from './spec.ts'

const KEY_OUTPUT: OptionSpec = {
  flags: '-o, --output <file>',
  value: 'output',
  help: 'write it to a new, owner-only file',
}
const SNAPSHOT: OptionSpec = { flags: '--snapshot', help: 'open this version only, and no later one' }
const SENDER: OptionSpec = {
  flags: '--sender <name>',
  help: 'names the sender, usually with a DID; both sides give the same text',
  isRequired: true,
}

export const KEY_COMMANDS: CommandSpec[] = [
  {
    usage: 'key',
    summary: 'Back up, import, derive and rotate keys',
    details: 'Keys are never taken from arguments, which other users of a machine can see.',
    examples: ['wnfs key show -o ~/notes.key', 'wnfs key import ~/notes.key'],
    commands: [
      {
        usage: 'show',
        isDefault: true,
        summary: 'Print the key that opens /private with all its history',
        details: 'Keep a copy away from this disk, and outside the folders that you import.',
        options: [KEY_OUTPUT],
        examples: ['wnfs key show', 'wnfs key show -o /media/usb/notes.key'],
        load: async () => (await import('../actions/local-bundle.ts')).show,
      },
      {
        usage: 'import [file]',
        summary: 'Check a key and keep it in the store',
        details:
          'It comes from the file, --key-file, WNFS_KEY or standard input. An earlier key is kept in keys/.',
        options: [{ flags: '-f, --force', help: "replace the store's key even though that works" }],
        examples: ['wnfs key import ~/notes.key', 'pass show notes | wnfs key import'],
        load: async () => (await import('../actions/local-bundle.ts')).importKey,
      },
      {
        usage: 'derive <path>',
        summary: 'Print a key that opens one private subtree from now on',
        details: 'Its holder sees the subtree as /private, and nothing beside, above or before it.',
        options: [SNAPSHOT, KEY_OUTPUT, ROOT],
        examples: ['wnfs key derive /private/photos -o photos.key', 'wnfs key derive /private/cv --snapshot'],
        load: async () => (await import('../actions/local-bundle.ts')).derive,
      },
      {
        usage: 'rotate <path>',
        summary: "Shut the holders of a subtree's keys out of its later versions",
        examples: ['wnfs key rotate /private/photos'],
        load: async () => (await import('../actions/local-bundle.ts')).rotate,
      },
    ],
  },
  {
    usage: 'share',
    summary: 'Pass a key to someone who is offline',
    details:
      "The recipient publishes an exchange key, the sender sends, and the recipient reads the sender's root.",
    examples: [
      'wnfs share publish laptop',
      'wnfs share send /private/photos recipient.car --sender did:example:sender',
      'wnfs share receive sender.car --sender did:example:sender -o photos.key',
    ],
    commands: [
      {
        usage: 'publish <device>',
        summary: 'Publish an exchange key for this device under /exchange',
        details: 'Its private half stays in the store. `wnfs rm /exchange/DEVICE` withdraws it.',
        examples: ['wnfs share publish laptop'],
        load: async () => (await import('../actions/local-bundle.ts')).publish,
      },
      {
        usage: 'send <path> <recipient>',
        summary: "Leave a key to a private path for each device in the recipient's root",
        details: 'The share is stored in your own file system, so pack or sync it afterwards.',
        options: [SENDER, SNAPSHOT],
        examples: ['wnfs share send /private/photos recipient.car --sender did:example:sender'],
        load: async () => (await import('../actions/local-bundle.ts')).send,
      },
      {
        usage: 'receive <root>',
        summary: "Print the keys that a sender's root holds for this store, oldest first",
        options: [SENDER, { ...KEY_OUTPUT, help: 'write the newest to a new, owner-only file' }],
        examples: [
          'wnfs share receive sender.car --sender did:example:sender -o photos.key',
          'wnfs ls /private --root sender.car --key-file photos.key',
        ],
        load: async () => (await import('../actions/local-bundle.ts')).receive,
      },
    ],
  },
]
