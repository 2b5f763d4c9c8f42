/** A constant of the compact format. It has a file to itself so that tests can play with tiny shards. */

/** A directory or a shard with more entries than this is split. */
export const LEAF_ENTRIES = 64
